"""Gradients and divergences, from each format that has them to the estimator."""

import numpy as np
import pytest

from streaming_arrogance import Estimator
from streaming_arrogance.readers import read
from tests.readers import model
from tests.readers.probe import assert_right, codes, probe

RUN = model.sample(steps=600)
GRADIENT = RUN.gradient.reshape(-1, 5)
LABELS = ["mu_0", "mu_1", "tau_log__", "loss_interval__", "p_logodds__"]


@pytest.fixture
def given(monkeypatch):
    """The gradient of each row that reaches the estimator, with nan for none."""
    rows, update = [], Estimator.update

    def recording(self, draws, log_prob, gradient=None, **options):
        rows.extend(np.full(draws.shape, np.nan) if gradient is None else gradient)
        update(self, draws, log_prob, gradient=gradient, **options)

    monkeypatch.setattr(Estimator, "update", recording)
    return rows


def write_nutpie(path, **stats):
    stats |= {"logp": RUN.lp, "gradient": RUN.gradient}
    model.write_netcdf(path, "nutpie", posterior=model.variables_of(RUN), sample_stats=stats)
    with model.h5py.File(path, "a") as file:
        file["sample_stats/unconstrained_parameter"] = np.array(LABELS, dtype="S")
    return path


def test_stans_diagnostic_files_hold_minus_the_gradient(tmp_path, given):
    paths = [model.write_stan(tmp_path / f"fit.{at}.csv", RUN, at, diagnostic=True, digits=12) for at in range(2)]
    assert_right(read(tmp_path / "fit").result())
    np.testing.assert_allclose(given, GRADIENT, rtol=1e-9)
    assert "gradients g_mu.1" in probe(paths[0]).plan.describe()


def test_nutpies_gradient_goes_with_its_unconstrained_draws(tmp_path):
    found = probe(write_nutpie(tmp_path / "fit.nc", unconstrained_draw=RUN.unconstrained))
    np.testing.assert_array_equal(found.gradient, GRADIENT)


def test_with_constrained_draws_it_becomes_the_gradient_of_the_log_joint(tmp_path):
    found = probe(
        write_nutpie(tmp_path / "fit.nc"), params=("p", "mu", "tau", "loss"), bounds=model.BOUNDS, jacobian=True
    )
    priors = [model.PRIORS[at] for at in (4, 0, 1, 2, 3)]
    for prior, x, slope in zip(priors, found.draws.T, found.gradient.T, strict=True):
        np.testing.assert_allclose(slope, (prior.logpdf(x + 1e-7) - prior.logpdf(x - 1e-7)) / 2e-7, 1e-4, 1e-5)


def test_an_npz_array_is_used_for_the_rows_where_it_is_finite(tmp_path, given):
    gradient = RUN.gradient.copy()
    gradient[100, 1, 3] = np.nan
    np.savez(tmp_path / "run.npz", draws=RUN.unconstrained, log_prob=RUN.lp, log_prob_grad=gradient)
    assert_right(read(tmp_path / "run.npz").result())
    gradient[100, 1] = np.nan
    np.testing.assert_array_equal(given, gradient.reshape(-1, 5))


def test_an_npz_array_of_another_shape_is_passed_over_with_a_note(tmp_path):
    np.savez(tmp_path / "run.npz", draws=RUN.unconstrained, log_prob=RUN.lp, grad=RUN.gradient[..., :3])
    plan = probe(tmp_path / "run.npz").plan
    assert not plan.gradient
    assert "Did not use 'grad'" in plan.notes[0]


def test_a_table_has_gradients_only_if_every_parameter_does(tmp_path):
    columns = model.gaussian(50)
    slopes = {"grad_a": 4 * (1 - columns["a"]), "grad_b": -(columns["b"] + 2) / 4}
    found = probe(model.write_table(tmp_path / "all.csv", columns | slopes))
    np.testing.assert_allclose(found.gradient.T, list(slopes.values()))
    plan = probe(model.write_table(tmp_path / "one.csv", columns | {"grad_a": slopes["grad_a"]})).plan
    assert (plan.params, plan.gradient) == (("a", "b", "grad_a"), {})


def write_with_divergences(kind, folder, divergent):
    flat = {f"x{at}": x for at, x in enumerate(RUN.unconstrained.reshape(-1, 5).T)}
    if kind == "arviz":
        stats = {"lp": RUN.lp, "diverging": divergent, "divergences": divergent.cumsum(axis=0)}
        posterior = model.variables_of(RUN) | model.transformed_of(RUN)
        return model.write_netcdf(folder / "fit.nc", posterior=posterior, sample_stats=stats)
    if kind == "npz":
        np.savez(folder / "run.npz", draws=RUN.unconstrained, log_prob=RUN.lp, is_divergent=divergent)
        return folder / "run.npz"
    if kind == "stan":
        extra = {prefix + name: x for prefix in ("p_", "g_") for name, x in flat.items()}
        columns = {"lp__": RUN.lp.ravel(), "divergent__": divergent.ravel(), **flat, **extra}
        return model.write_table(folder / "fit.csv", columns)
    name, words = {"julia": ("numerical_error", ("false", "true")), "r": ("divergent", ("FALSE", "TRUE"))}[kind]
    header, *rows = model.table_text(flat | {"logjoint": RUN.lp.ravel()}).splitlines()
    rows = [f"{row},{words[flag]}" for row, flag in zip(rows, divergent.ravel().tolist(), strict=True)]
    (folder / "draws.csv").write_text(model.lines(f"{header},{name}", rows[0].rpartition(",")[0] + ",", *rows[1:]))
    return folder / "draws.csv"


@pytest.mark.parametrize("kind", ["arviz", "npz", "stan", "julia", "r"])
def test_divergences_are_counted(tmp_path, kind):
    divergent = np.arange(1200).reshape(600, 2) % 20 == 7
    path = write_with_divergences(kind, tmp_path, divergent)
    found = probe(path)
    assert len(found.plan.params) == 5
    np.testing.assert_array_equal(found.divergent, divergent.ravel())
    assert codes(path)[0] == "divergences"


def test_a_parameter_that_is_named_like_the_divergences_keeps_its_values(tmp_path):
    a, b, log_prob = model.gaussian(50).values()
    path = model.write_table(tmp_path / "draws.csv", {"a": a, "divergent": b, "log_prob": log_prob})
    np.testing.assert_allclose(probe(path, params=("a", "divergent")).draws.T, [a, b])


def test_one_divergence_is_a_note(tmp_path):
    result = read(write_with_divergences("npz", tmp_path, np.arange(1200).reshape(600, 2) == 7)).result()
    assert_right(result)
    assert any("diverge" in note and "1,200" in note for note in result.notes)

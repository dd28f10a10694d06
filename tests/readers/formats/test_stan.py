import numpy as np
import pytest

from streaming_arrogance.readers import read
from tests.readers.model import BOUNDS, sample, write_stan
from tests.readers.probe import assert_right, fix_for, probe

RUN = sample()
PARAMS = ("mu", "tau", "loss", "p")
GUESSED = {"tau": (0, np.inf), "loss": (-np.inf, 0), "p": (0, 1)}


@pytest.fixture
def path(tmp_path):
    return write_stan(tmp_path / "fit_1.csv", RUN)


@pytest.mark.parametrize("options", [{}, {"params": PARAMS}, {"params": PARAMS, "log_prob": "lp__", "bounds": BOUNDS}])
def test_constrained_draws_with_lp_are_refused(path, options):
    assert fix_for(path, "Jacobian", **options) == {"params": PARAMS, "bounds": GUESSED, "log_prob": "log_joint"}


def test_without_a_log_joint_the_fix_removes_the_jacobian(tmp_path):
    path = write_stan(tmp_path / "fit.csv", RUN, log_joint=False)
    fix = fix_for(path, "GUESSED")
    assert fix == {"params": PARAMS, "bounds": GUESSED, "jacobian": True}
    np.testing.assert_allclose(probe(path, **fix).log_prob, RUN.log_joint[:, 0], atol=1e-5)


def test_the_mass_matrix_says_where_the_parameters_end(path):
    assert probe(path, log_prob="log_joint").plan.params == ("mu.1", "mu.2", "tau", "loss", "p")
    assert "wrong_parameters" in probe(path, log_prob="log_joint", params=("mu", "tau")).plan.warnings


@pytest.mark.parametrize("name", ["weight", "step", "chain", "logP"])
def test_a_parameter_may_be_named_like_bookkeeping(path, name):
    path.write_text(path.read_text().replace(",tau,", f",{name},"))
    plan = probe(path, **fix_for(path, "Jacobian")).plan
    assert (plan.params[2], plan.weights, plan.chain, str(plan.density)) == (name, None, (), "log_joint")


def test_a_header_in_capitals_is_still_stans(path):
    path.write_text("\n".join(line if line[0] == "#" else line.upper() for line in path.read_text().splitlines()))
    assert fix_for(path, "Jacobian")["log_prob"] == "LOG_JOINT"


def test_in_python_the_refusal_gives_the_keywords(path):
    with pytest.raises(
        ValueError, match=r"Try read\(.*'tau': \(0.0, None\), 'loss': \(None, 0.0\).*log_prob='log_joint'"
    ):
        read(path)


def test_without_a_mass_matrix_the_parameters_must_be_named(path):
    path.write_text(path.read_text().replace("inverse mass matrix", ""))
    assert "width" not in fix_for(path, "where the parameters end", log_prob="log_joint")["params"]


def test_chains_by_root_name_give_the_evidence(tmp_path):
    for chain in range(2):
        write_stan(tmp_path / f"fit_{chain + 1}.csv", RUN, chain, warm_up=40)
    result = read(tmp_path / "fit", bounds=BOUNDS, jacobian=True).result()
    assert_right(result)
    assert result.n_seen == 2000
    assert any("~" in note for note in result.notes)


def test_a_diagnostic_file_needs_no_options(tmp_path):
    path = write_stan(tmp_path / "diagnostic.csv", RUN, diagnostic=True, warm_up=167)
    for found in (probe(path), probe(path, params=PARAMS, bounds=BOUNDS)):
        np.testing.assert_allclose(found.draws, RUN.unconstrained[:, 0], rtol=1e-7)
        np.testing.assert_allclose(found.log_prob, RUN.lp[:, 0], rtol=1e-7)
        assert any("~" in note for note in found.plan.notes)
    with pytest.raises(ValueError, match="--jacobian does not apply"):
        probe(path, jacobian=True, bounds=BOUNDS)


def test_dropped_constants_show_against_the_log_joint(tmp_path, path):
    assert not probe(path, bounds=BOUNDS, jacobian=True).plan.warnings
    tilde = write_stan(tmp_path / "tilde.csv", RUN, dropped=18.5)
    assert "18.5" in probe(tilde, bounds=BOUNDS, jacobian=True).plan.warnings["dropped_constants"]


def test_the_jacobian_is_not_removed_twice_or_without_bounds(path):
    assert fix_for(path, "no Jacobian", log_prob="log_joint", bounds=BOUNDS, jacobian=True) == {"jacobian": False}
    assert fix_for(path, "look bounded", jacobian=True) == {"bounds": GUESSED}


def test_a_draw_rounded_onto_its_bound_is_ignored(tmp_path):
    run = sample()
    run.draws[500, 0, 4] = 1.0
    found = probe(write_stan(tmp_path / "fit.csv", run), bounds=BOUNDS, jacobian=True)
    assert np.flatnonzero(found.weights == 0).tolist() == [500]


@pytest.mark.parametrize("method", ["variational", "optimize", "pathfinder"])
def test_other_methods_are_refused(path, method):
    path.write_text(path.read_text().replace("method = sample", f"method = {method}"))
    with pytest.raises(ValueError, match=method):
        probe(path, log_prob="log_joint")

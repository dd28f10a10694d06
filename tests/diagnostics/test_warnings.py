"""Each kind of wrong or unconverged input is flagged, with a message that names the culprit."""

import numpy as np
import pytest

from streaming_arrogance import Estimator, estimate
from tests import runs
from tests.runs import assert_right, codes, log_normal, message

both_methods = pytest.mark.parametrize("method", ["auto", "histogram"])


def streamed(x, log_prob, method="auto", **options):
    return runs.Run(x, log_prob).result(method=method, **options)


def kept_where(allowed, ndim=3, steps=1500):
    x = runs.normals(0, 30 * steps, 1, ndim)[:, 0]
    return x[allowed(x)][: 4 * steps].reshape(steps, 4, ndim)


@both_methods
@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda x, log_prob: (x, -log_prob), id="reversed sign"),
        pytest.param(lambda x, log_prob: (x, log_prob + 0.3 * x[..., 1]), id="stray Jacobian"),
        pytest.param(lambda x, log_prob: (x, 1.3 * log_prob), id="tempering"),
        pytest.param(lambda x, log_prob: (x, log_prob - log_normal(x / 1.7)), id="missing prior"),
        pytest.param(lambda x, log_prob: (x[..., 1:], log_prob), id="missing parameter"),
        pytest.param(lambda x, log_prob: (x[1:], log_prob[:-1]), id="rows one late"),
    ],
)
def test_draws_that_do_not_fit_their_densities(spoil, method):
    x = runs.normals(0, 1500)
    assert codes(streamed(*spoil(x, log_normal(x)), method)) & {"inconsistent_density", "heavy_tail"}


@both_methods
@pytest.mark.parametrize(
    ("allowed", "advice"),
    [
        (lambda x: x[:, 1] > 0, "declare 0 as its lower bound"),
        (lambda x: x[:, 1] < 0.5, "declare 0.5 as its upper bound"),
    ],
)
def test_an_undeclared_wall_is_named_with_its_bound(allowed, advice, method):
    x = kept_where(allowed)
    text = message(streamed(x, log_normal(x), method, names=["a", "mass", "c"]), "undeclared_wall")
    assert "'mass'" in text
    assert advice in text


def test_the_suggested_bound_mends_the_result():
    x = kept_where(lambda x: x[:, 1] > 0)
    assert_right(streamed(x, log_normal(x), bounds={"x1": (0, None)}), np.log(0.5), 0.002)


@pytest.mark.parametrize(
    ("allowed", "named"),
    [
        pytest.param(lambda x: x[:, 0] - x[:, 2] < 1.5, "'x0' - 'x2'", id="order"),
        pytest.param(lambda x: x @ [0.48, -0.6, 0.64] < 2.1, "region", id="oblique"),
        pytest.param(lambda x: np.abs(x[:, 0] - 0.6) > 0.04, "region", id="notch"),
    ],
)
def test_walls_that_bounds_cannot_declare(allowed, named):
    x = kept_where(allowed, steps=2500)
    assert named in message(streamed(x, log_normal(x)), "undeclared_wall")


@both_methods
@pytest.mark.parametrize(
    ("column", "code"),
    [
        (lambda x: np.full(x.shape[:2], 2.5), "constant_column"),
        (lambda x: np.random.default_rng(1).poisson(3, x.shape[:2]), "discrete_column"),
        (lambda x: np.random.default_rng(1).integers(0, 9, x.shape[:2]) / 7, "discrete_column"),
        (lambda x: x[..., 0] - 2 * x[..., 1], "derived_column"),
        (lambda x: np.round(x[..., 0] + x[..., 1], 4), "derived_column"),
        (lambda x: np.exp(x[..., 2] / 3), "derived_column"),
        (lambda x: x[..., 0] * x[..., 1], "derived_column"),
        (lambda x: np.hypot(x[..., 0], x[..., 1]), "derived_column"),
    ],
)
def test_a_column_that_is_no_parameter_is_named(column, code, method):
    x = runs.normals(0, 300)
    result = streamed(np.dstack([x, column(x)]), log_normal(x), method, names=["a", "b", "c", "extra"])
    assert "'extra'" in message(result, code)


def test_a_thin_but_real_direction_is_not_called_derived():
    z = runs.normals(0)
    assert_right(streamed(z + (z[..., :1] - 0.999999 * z) * [0, 1, 0], log_normal(z)), np.log(1e-6), 0.003)


@both_methods
def test_chains_in_different_modes(method):
    x = runs.normals(0) + np.array([0, 0, 9, 9])[:, None]
    assert "chains_disagree" in codes(streamed(x, np.logaddexp(log_normal(x), log_normal(x - 9)), method))


def test_a_chain_with_another_constant():
    x = runs.normals(0)
    assert "chains_disagree" in codes(streamed(x, log_normal(x) + [0, 0, 0.1, 0]))


@both_methods
@pytest.mark.parametrize("since", [0, 600])
def test_a_stuck_walker_is_named(since, method):
    x = runs.normals(0, 1000, 16, memory=0.7)
    x[since:, 11] = x[since, 11]
    assert "chain 11" in message(streamed(x, log_normal(x), method), "stuck_chain")


def test_a_walker_lost_in_a_low_mode_is_named():
    x = runs.normals(0, 600, 16)
    x[:, 6] += 20
    assert "Chain 6" in message(streamed(x, np.logaddexp(log_normal(x), log_normal(x - 20) - 30)), "burning_in")


def test_a_mode_found_part_way_through():
    x = runs.normals(0, 2500)
    x[1500:] += 9
    assert "shift" in codes(streamed(x, np.logaddexp(log_normal(x), log_normal(x - 9))))


@both_methods
@pytest.mark.parametrize(("steps", "memory"), [(3, 0.0), (80, 0.0), (1500, 0.998)])
def test_too_few_effective_draws(steps, memory, method):
    x = runs.normals(0, steps, memory=memory)
    assert "too_few_draws" in codes(streamed(x, log_normal(x), method))


def test_the_histogram_is_flagged_where_it_fails():
    x = runs.normals(0, 3000, ndim=12)
    assert not streamed(x, log_normal(x), "histogram").reliable
    assert not estimate(x, log_normal(x), method="histogram").reliable


def test_warnings_and_notes_from_outside_last_and_are_kept_once():
    estimator = runs.gaussian(0).fed()
    for _ in range(2):
        estimator.add_warning("mine", "Do this.")
        estimator.add_note("Know this.")
    result = Estimator.from_bytes(estimator.to_bytes()).result()
    assert (result.reliable, [str(w) for w in result.warnings], result.notes) == (
        False,
        ["[mine] Do this."],
        ("Know this.",),
    )

import numpy as np
import pytest

from benchmarks.chains import chains
from benchmarks.posteriors import POSTERIORS
from streaming_arrogance import Estimator, estimate
from tests import runs
from tests.runs import assert_right, codes, log_normal


def decay(steps, time):
    return np.exp(-np.arange(steps) / time)[:, None, None]


def test_a_cold_start_of_real_emcee_needs_no_input():
    posterior = POSTERIORS["regression3"]
    result = estimate(*chains("regression3", "cold", 0), bounds=posterior.bounds)
    assert_right(result, posterior.log_z, 0.002)
    assert 0 < result.diagnostics.burn_in_draws < result.n_seen / 4


@pytest.mark.parametrize("start", ["far away", "at the peak"])
def test_climbing_and_settling_are_dropped(start):
    z = runs.normals(0, 2500, 4, 12, memory=0.5)
    x = z + 20 * decay(2500, 60) if start == "far away" else z * (1 - decay(2500, 100))
    result = estimate(x, log_normal(x))
    assert_right(result, 0, 0.003)
    assert "burn-in" in result.notes[0]


def test_a_lagging_chain_loses_only_its_own_rows():
    x = runs.normals(0, 2000, 16, memory=0.5)
    x[:900, 5] += 25
    result = estimate(x, log_normal(x))
    assert_right(result, 0, 0.001)
    assert result.n_used > 0.9 * result.n_seen


def test_each_chain_has_its_own_burn_in_when_they_come_one_after_another():
    x, estimator = runs.normals(0, 3000, 3, memory=0.5) + 30 * decay(3000, 30), Estimator(3, 3)
    for chain in range(3):
        estimator.update(x[:, chain], log_normal(x[:, chain]), chain=chain)
    assert_right(estimator.result(), 0, 0.002)


def test_a_number_of_steps_is_dropped_from_each_chain():
    run = runs.gaussian(0, 500)
    spoiled = run._replace(log_prob=np.where(np.arange(500)[:, None] < 70, 99.0, run.log_prob))
    result = spoiled.result(burn_in=70)
    assert (result.n_seen, result.log_z) == (2000, estimate(run.x[70:], run.log_prob[70:], burn_in=0).log_z)


def test_a_run_that_is_still_climbing_is_flagged():
    x = runs.normals(0, 600) + 40 * decay(600, 400)
    assert "burning_in" in codes(estimate(x, log_normal(x)))
    assert "burning_in" in codes(estimate(x, log_normal(x), burn_in=0))


@pytest.mark.parametrize("step", [400, 1500])
def test_a_later_jump_is_a_warning_and_not_burn_in(step):
    run = runs.gaussian(0, 3000)
    run.log_prob[step:] += 3
    result = run.result()
    assert "shift" in codes(result)
    assert result.diagnostics.burn_in_draws < 200

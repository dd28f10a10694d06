from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from streaming_arrogance.base.batch_means import serial_variance
from streaming_arrogance.diagnostics.consistency import consistency
from streaming_arrogance.diagnostics.tails import pareto_k
from streaming_arrogance.estimator import state_of
from streaming_arrogance.evidence import sums
from streaming_arrogance.evidence.ledger import gather
from streaming_arrogance.stream.rows import Rows
from streaming_arrogance.targets.protocol import Scored
from tests import runs


@pytest.mark.parametrize("level", [0.0, 5000.0, -5000.0])
def test_running_sums_match_a_batch_computation_at_each_prefix(level):
    rng = np.random.default_rng(0)
    count, size = 150, 6
    # The largest ratio and weight keep moving, and the first block lies wholly outside the target.
    log_ratio = level + rng.normal(size=(count, size)) + np.linspace(0, 30, count)[:, None]
    log_ratio[0], log_ratio[rng.random((count, size)) < 0.2] = -np.inf, -np.inf
    weight = rng.exponential(size=(count, size)) * np.geomspace(1, 1e4, count)[:, None]
    check, chain = rng.normal(size=(count, size)), np.arange(size) % 3
    running = sums.new_sums(nchains=3, checks=1)
    for block in range(count):
        rows = Rows(np.zeros((1, size)), np.zeros(size), weight[block], chain, chain, chain)
        with np.errstate(all="ignore"):
            running.add(rows, Scored(log_ratio[block], lambda w, block=block: check[block][None] @ w))
        if block == 0:
            assert running.mean == 0
            continue
        seen = slice(block + 1)
        w, ratio = weight[seen] / running.weight_unit, np.exp(log_ratio[seen] - running.log_unit)
        log_mean = special.logsumexp(log_ratio[seen], b=w) - np.log(w.sum())
        assert running.log_unit + np.log(running.mean) == pytest.approx(log_mean, abs=1e-10)
        assert running.squares == pytest.approx((w * (ratio - running.mean) ** 2).sum(), rel=1e-9)
        assert running.weight_squares == pytest.approx((w**2).sum())
        totals = [w.size, w.sum(), 0, (w * ratio).sum(), (w * ratio * check[seen]).sum()]
        assert running.batches.sum(axis=0) == pytest.approx(totals)
        assert running.groups[:, 1] == pytest.approx((w * ratio).reshape(-1, 3).sum(axis=0))
        assert len(running.batches) <= sums.MOST_BATCHES
    assert running.largest == pytest.approx(np.sort((log_ratio + np.log(weight)).ravel())[-sums.TAIL_LENGTH :])


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.8])
def test_batch_means_allow_for_correlation(memory):
    series, share = runs.normals(0, 200, 300, 1, memory)[..., 0].T, np.full(200, 1 / 200)
    found = np.mean([serial_variance(values, share).value for values in series])
    assert found == pytest.approx((1 + memory) / (1 - memory) / 200, rel=0.15)


@pytest.mark.parametrize("k", [-0.3, 0.2, 0.9])
def test_pareto_k_is_recovered(k):
    assert pareto_k(stats.genpareto(k).ppf((np.arange(250) + 0.5) / 250)) == pytest.approx(
        (250 * k + 10 * 0.5) / 260, abs=0.03
    )


def test_in_a_long_run_checks_on_a_share_of_the_blocks_leave_the_estimate_as_it_was(monkeypatch):
    run = runs.gaussian(0, 80_000, chains=32, ndim=2)
    in_part = run.result()
    monkeypatch.setattr(sums, "_BLOCKS_PER_CHECK", 1)
    in_full = run.result()
    runs.assert_right(in_part, run.log_z, 0.001)
    assert (in_part.log_z, in_part.std_error) == (in_full.log_z, in_full.std_error)
    assert in_part.diagnostics.consistency_t != in_full.diagnostics.consistency_t
    assert in_part.diagnostics.effective_draws == pytest.approx(in_full.diagnostics.effective_draws, rel=0.3)


@pytest.mark.parametrize("widening", [1.0, 1.01])
def test_a_share_of_the_blocks_is_enough_to_see_a_slight_temperature(widening):
    x = runs.normals(0, 30_000, chains=32, ndim=2)
    x[1000:] *= widening
    run = runs.Run(x, runs.log_normal(x))
    run.feed(estimator := run.estimator(), stop=1000)
    state = state_of(estimator)
    epoch, state.next_epoch = state.epochs[-1], 10**9
    epoch.sums = replace(sums.new_sums(32, epoch.sums.batches.shape[1] - sums.CHECKS), span=sums._LONG_BATCH)
    run.feed(estimator, start=1000)
    found = consistency(gather([epoch], 3), 2)
    assert (found.t > found.limit) == (widening > 1)

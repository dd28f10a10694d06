import tempfile

import numpy as np
import pytest

from benchmarks import chains
from benchmarks.posteriors import POSTERIORS


@pytest.mark.parametrize(("source", "steps"), [("independent", 2000), ("emcee", 600), ("metropolis", 10_000)])
def test_a_source_samples_the_posterior(source, steps):
    posterior = POSTERIORS["binomial1"]  # Beta(2, 15)
    draws, log_prob = chains.SOURCES[source](posterior, np.random.default_rng(0), steps)
    assert draws.shape == (*log_prob.shape, 1) == (steps, log_prob.shape[1], 1)
    assert log_prob.ravel() == pytest.approx(posterior.log_prob(draws.reshape(-1, 1)))
    assert draws.mean() == pytest.approx(2 / 17, rel=0.08)
    assert draws.var() == pytest.approx(30 / (17**2 * 18), rel=0.15)


@pytest.mark.parametrize("name", [cell.split("/")[0] for cell in chains.CELLS if cell.endswith("/cold")])
def test_a_cold_start_is_low_but_inside_the_support(name):
    posterior, rng = POSTERIORS[name], np.random.default_rng(0)
    log_prob = chains.cold(posterior, rng, steps=1).log_prob
    assert np.isfinite(log_prob).all()
    assert log_prob.max() < np.quantile(posterior.log_prob(posterior.draw(rng, 1000)), 0.01)


def test_runs_are_seeded_and_cached(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setitem(chains.SOURCES, "emcee", lambda posterior, rng: chains.ensemble(posterior, rng, steps=5))
    first, cached, other = (chains.chains("ring2", "emcee", seed) for seed in (0, 0, 1))
    fresh = chains.ensemble(POSTERIORS["ring2"], chains.generator("ring2/emcee", 0), steps=5)
    assert len(list(tmp_path.rglob("*.npz"))) == 2
    assert all(np.array_equal(a, b) and np.array_equal(a, c) for a, b, c in zip(first, cached, fresh, strict=True))
    assert not np.array_equal(first.draws, other.draws)


def test_an_endless_run_continues_where_it_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setitem(chains.SOURCES, "metropolis", lambda posterior, rng: chains.metropolis(posterior, rng, 5))
    stretches = chains.endless("gaussian50", "metropolis", 0)
    first, second = next(stretches), next(stretches)
    # Independent draws would be about 1.1 standard deviations apart on each axis, and one move at most 0.3.
    assert np.mean(np.abs(second.draws[0] - first.draws[-1]) / second.draws.std(axis=0)) < 0.6

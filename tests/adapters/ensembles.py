"""Seeded emcee samplers on the model."""

import emcee
import numpy as np

from streaming_arrogance import Estimator
from tests.adapters.model import BOUNDS, WALKERS, log_prob, posterior_draws


def make_sampler(backend=None, density=log_prob, **options):
    return emcee.EnsembleSampler(WALKERS, 3, density, backend=backend, **{"vectorize": True, **options})


def hdf_sampler(path):
    return make_sampler(emcee.backends.HDFBackend(str(path)))


def start(seed=0):
    return emcee.State(posterior_draws(seed), random_state=np.random.RandomState(seed).get_state())


def read_in_one_go(sampler, **options):
    estimator = Estimator(3, WALKERS, **{"bounds": BOUNDS, **options})
    log_probs = sampler.get_log_prob()
    estimator.update(sampler.get_chain(), log_probs, weights=np.isfinite(log_probs).astype(float))
    return estimator


def assert_counted_once(estimator, sampler, **options):
    """Also compares the state, so that it bites on a run too short to have an estimate."""
    expected = read_in_one_go(sampler, **options)
    assert estimator.n_seen == sampler.iteration * WALKERS
    assert estimator.result() == expected.result()
    expected.metadata.update(estimator.metadata)
    assert estimator.to_bytes() == expected.to_bytes()

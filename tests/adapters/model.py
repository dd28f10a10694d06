"""A model whose evidence is known, and whose posterior is highest at a wall.

beta[j] ~ Normal(0, 2) and Y[j] ~ Normal(beta[j], 1); p ~ Uniform(0, 1), and no success in TRIALS trials.
"""

import math

import numpy as np
from scipy import special, stats

from streaming_arrogance.estimator import state_of

Y = np.array([0.8, -1.7])
TRIALS = 8
LOG_Z = stats.norm(0, math.sqrt(5)).logpdf(Y).sum() - math.log(TRIALS + 1)
BOUNDS = [(None, None), (None, None), (0, 1)]
WALKERS = 16


def log_prob(theta):
    """Of (beta[0], beta[1], p), for one point or many."""
    beta, p = theta[..., :2], theta[..., 2]
    inside = (p >= 0) & (p < 1)
    normals = -0.5 * ((beta / 2) ** 2 + (Y - beta) ** 2).sum(axis=-1) - 2 * math.log(4 * math.pi)
    return np.where(inside, normals + TRIALS * np.log1p(-np.where(inside, p, 0)), -np.inf)[()]


def posterior_draws(seed, count=WALKERS):
    rng = np.random.default_rng(seed)
    return np.column_stack([rng.normal(0.8 * Y, math.sqrt(0.8), (count, 2)), rng.beta(1, TRIALS + 1, count)])


def assert_recovers(result, exact=LOG_Z, *, std_error=0.05):
    assert result.reliable, result
    assert result.std_error <= std_error, result
    assert abs(result.log_z - exact) < 4 * result.std_error, (result, exact)


def codes(result):
    return [warning.code for warning in result.warnings]


def unconstrained_gradient(x):
    """Of the log density of (beta[0], beta[1], logit p), for rows of points."""
    p = special.expit(x[:, 2])
    return np.column_stack([Y - 1.25 * x[:, :2], 1 - (TRIALS + 2) * p])


def assert_holds_gradients(estimator, exact):
    """The rows that it keeps for training carry the gradient that `exact` gives."""
    rows = state_of(estimator).reservoir.rows()
    np.testing.assert_allclose(rows.gradient.T, exact(rows.x.T), atol=1e-3)

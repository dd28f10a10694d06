"""THAMES, the baseline: reciprocal importance sampling against one uniform ellipsoid."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg, special

from benchmarks.chains import Run
from benchmarks.posteriors.base import Array, Bounds


def thames(run: Run, bounds: Bounds | None = None) -> float:
    """log Z; nan if no draw falls in the ellipsoid.

    The first half of the steps gives a mean and covariance, and so an ellipsoid of radius sqrt(ndim + 1). Over the
    second half, the mean of (1 if inside, else 0) / (volume * height) estimates 1/Z. Only the volume within the
    bounds counts.
    """
    half, ndim = len(run.draws) // 2, run.draws.shape[-1]
    training, scored = run.draws[:half].reshape(-1, ndim), run.draws[half:].reshape(-1, ndim)
    centre = training.mean(axis=0)
    axes = np.linalg.cholesky((ndim + 1) * np.atleast_2d(np.cov(training.T)))
    inside = np.square(linalg.solve_triangular(axes, (scored - centre).T, lower=True)).sum(axis=0) < 1
    if not inside.any():
        return math.nan
    log_volume = ndim / 2 * math.log(math.pi) - math.lgamma(ndim / 2 + 1) + np.log(np.diag(axes)).sum()
    if bounds is not None:
        log_volume += math.log(_share_within(bounds, centre, axes))
    return float(log_volume + math.log(len(scored)) - special.logsumexp(-run.log_prob[half:].ravel()[inside]))


def _share_within(bounds: Bounds, centre: Array, axes: Array, points: int = 200_000) -> float:
    """The share of the ellipsoid's volume within the bounds, from points uniform in it."""
    low, high = np.array(bounds).T
    reach = np.linalg.norm(axes, axis=1)
    crossed = (centre - reach < low) | (centre + reach > high)
    if not crossed.any():
        return 1.0
    rng = np.random.default_rng(0)
    ball = rng.normal(size=(points, len(centre)))
    ball *= (rng.random(points) ** (1 / len(centre)) / np.linalg.norm(ball, axis=1))[:, None]
    x = centre[crossed] + ball @ axes[crossed].T
    return float(((low[crossed] < x) & (x < high[crossed])).all(axis=1).mean())

"""The usual baseline: bridge sampling with a normal proposal, written from its definition."""

from __future__ import annotations

import numpy as np
from scipy import special, stats

from benchmarks.chains import Run
from benchmarks.posteriors.base import Array, Bounds, Density


def normal_bridge(
    run: Run, log_prob: Density, calls: int, rng: np.random.Generator, bounds: Bounds | None = None
) -> float:
    """The run's first half fits the proposal, after a log or logit of each bounded parameter. The second bridges."""
    ndim, half = run.draws.shape[2], len(run.draws) // 2
    low, high = np.array(bounds or [(-np.inf, np.inf)] * ndim).T
    first, second = (_opened(part.reshape(-1, ndim), low, high) for part in (run.draws[:half], run.draws[half:]))
    covariance = stats.Covariance.from_cholesky(np.linalg.cholesky(np.atleast_2d(np.cov(first.T))))
    proposal = stats.multivariate_normal(first.mean(axis=0), covariance)
    drawn = proposal.rvs(calls, random_state=rng).reshape(calls, ndim)
    of_chain = run.log_prob[half:].ravel() + _closed(second, low, high)[1] - proposal.logpdf(second)
    x, log_jacobian = _closed(drawn, low, high)
    of_proposal = log_prob(x) + log_jacobian - proposal.logpdf(drawn)
    # Meng and Wong's iteration, with the chain counted by its effective size.
    effective = _effective_size(run.draws[half:])
    first_share, second_share = np.log(np.array([effective, calls]) / (effective + calls))
    log_z = float(np.median(of_chain))
    for _ in range(1000):
        above = special.logsumexp(
            of_proposal - np.logaddexp(first_share + of_proposal, second_share + log_z), b=1 / calls
        )
        below = special.logsumexp(-np.logaddexp(first_share + of_chain, second_share + log_z), b=1 / len(of_chain))
        last, log_z = log_z, float(above - below)
        if abs(log_z - last) < 1e-9:
            break
    return log_z


def _effective_size(draws: Array) -> float:
    """The median over the parameters, from batch means."""
    batches = np.array([part.mean(axis=0) for part in np.array_split(draws, 8)]).reshape(-1, draws.shape[2])
    sizes = len(batches) * draws.var(axis=(0, 1)) / batches.var(axis=0, ddof=1)
    return float(min(np.median(sizes), draws[..., 0].size))


def _opened(x: Array, low: Array, high: Array) -> Array:
    above, below = np.where(np.isfinite(low), x - low, 1), np.where(np.isfinite(high), high - x, 1)
    return np.where(np.isfinite(low) | np.isfinite(high), np.log(above / below), x)


def _closed(y: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The inverse of `_opened`, and its log Jacobian."""
    x, log_jacobian = y.copy(), np.zeros(len(y))
    for axis, (start, end) in enumerate(zip(low, high, strict=True)):
        value = y[:, axis]
        if np.isfinite(start) and np.isfinite(end):
            x[:, axis] = start + (end - start) * special.expit(value)
            log_jacobian += np.log(end - start) + special.log_expit(value) + special.log_expit(-value)
        elif np.isfinite(start) or np.isfinite(end):
            sign = 1 if np.isfinite(start) else -1
            x[:, axis] = (start if sign > 0 else end) + sign * np.exp(sign * value)
            log_jacobian += sign * value
    return x, log_jacobian

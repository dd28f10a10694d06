"""Bayesian models of synthetic data, with evidences in closed form or from one-dimensional quadrature."""

from __future__ import annotations

import math

import numpy as np
from scipy import integrate, special

from benchmarks.posteriors.base import (
    FREE,
    LOG_2PI,
    POSITIVE,
    UNIT,
    Array,
    Density,
    Posterior,
    Sampler,
    by_rejection,
    log_gamma,
    log_normal,
)


def regression(ndim: int, observations: int) -> Posterior:
    """Coefficients of correlated predictors, then the noise variance v.

    The prior is conjugate: v ~ InverseGamma(2.5, 1.5), and each coefficient ~ Normal(0, variance 9 v).
    """
    shape, scale, ridge, slopes = 2.5, 1.5, 1 / 9, ndim - 1
    data = np.random.default_rng([5, ndim])
    design = data.normal(size=(observations, slopes))
    for column in range(1, slopes):
        design[:, column] += 0.7 * design[:, column - 1]
    y = design @ data.normal(0, 1.5, slopes) + data.normal(0, 0.8, observations)

    # The prior acts as extra observations of zero, so one least-squares fit gives the posterior.
    stacked, targets = np.vstack([design, math.sqrt(ridge) * np.eye(slopes)]), np.append(y, np.zeros(slopes))
    best, (misfit,), *_ = np.linalg.lstsq(stacked, targets, rcond=None)
    root = np.linalg.cholesky(stacked.T @ stacked)
    inverse_root = np.linalg.inv(root)
    final_shape, final_scale = shape + observations / 2, scale + misfit / 2

    def log_prob(x: Array) -> Array:
        coefficients, variance = x[:, :-1], x[:, -1]
        squares = np.square(y - coefficients @ design.T).sum(axis=1)
        likelihood = -(squares / variance + observations * (LOG_2PI + np.log(variance))) / 2
        prior = log_normal(coefficients, 0, np.sqrt(variance / ridge)[:, None]).sum(axis=1)
        return np.asarray(likelihood + prior + log_gamma(1 / variance, shape, scale) - 2 * np.log(variance))

    def draw(rng: np.random.Generator, n: int) -> Array:
        variance = final_scale / rng.gamma(final_shape, size=(n, 1))
        return np.hstack([best + np.sqrt(variance) * rng.normal(size=(n, slopes)) @ inverse_root, variance])

    from_slopes = slopes * math.log(ridge) / 2 - np.log(np.diag(root)).sum()
    from_noise = _log_gamma_integral(final_shape, final_scale) - _log_gamma_integral(shape, scale)
    log_z = float(from_slopes + from_noise - observations * LOG_2PI / 2)
    return Posterior(ndim, log_z, log_prob, draw, (FREE,) * slopes + (POSITIVE,))


def multinomial(*counts: int) -> Posterior:
    """All shares but the last, under a flat prior. Their sum is below 1, a wall that box bounds cannot declare."""
    observed, ndim = np.array(counts, dtype=float), len(counts) - 1
    constant = math.lgamma(sum(counts) + 1) - special.gammaln(observed + 1).sum() + math.lgamma(ndim + 1)

    def log_prob(x: Array) -> Array:
        last = 1 - x.sum(axis=1)
        values = constant + special.xlogy(observed, np.column_stack([x, np.abs(last)])).sum(axis=1)
        return np.where(last > 0, values, -np.inf)

    # Under a flat prior, every table of counts with this total is as likely as any other.
    log_z = -math.log(math.comb(sum(counts) + ndim, ndim))
    return Posterior(ndim, log_z, log_prob, lambda rng, n: rng.dirichlet(observed + 1, n)[:, :-1], (UNIT,) * ndim)


def ordered_means(*y: float) -> Posterior:
    """Rising means, each observed once with unit noise. Their prior is that of sorted draws from Normal(0, 5)."""
    prior_sd, ndim = 5.0, len(y)
    observed, trust = np.array(y), prior_sd**2 / (prior_sd**2 + 1)
    centres, sd = trust * observed, math.sqrt(trust)

    def rises(x: Array) -> Array:
        return np.asarray((np.diff(x, axis=1) > 0).all(axis=1), dtype=np.float64)

    def log_prob(x: Array) -> Array:
        values = (log_normal(observed, x) + log_normal(x, 0, prior_sd)).sum(axis=1) + math.lgamma(ndim + 1)
        return np.where(rises(x), values, -np.inf)

    # Without the order the model is conjugate. The chance that its posterior is in order builds up mean by mean.
    grid = np.linspace(centres.min() - 9, centres.max() + 9, 100_000)
    chance = np.ones(len(grid))
    for centre in centres:
        chance = integrate.cumulative_trapezoid(chance * np.exp(log_normal(grid, centre, sd)), grid, initial=0)
    log_z = log_normal(observed, 0, math.hypot(prior_sd, 1)).sum() + math.lgamma(ndim + 1) + math.log(chance[-1])
    return Posterior(
        ndim, float(log_z), log_prob, by_rejection(lambda rng, n: rng.normal(centres, sd, (n, ndim)), rises)
    )


def hierarchical(groups: int) -> Posterior:
    """Centred: mean ~ Normal(0, 4), spread ~ HalfNormal(2), then each group's effect ~ Normal(mean, spread)."""
    mean_sd, spread_sd = 4.0, 2.0
    data = np.random.default_rng(6)
    noise = data.uniform(0.6, 1.6, groups)
    y = data.normal(data.normal(1, 1.5, groups), noise)

    def mean_given(spread: Array) -> tuple[Array, Array]:
        precisions = 1 / (noise**2 + spread**2)
        variance = 1 / (precisions.sum(axis=1, keepdims=True) + mean_sd**-2)
        return variance * (precisions * y).sum(axis=1, keepdims=True), np.sqrt(variance)

    def log_likelihood(spread: Array) -> Array:
        # Bayes' rule at mean = 0 integrates the mean out.
        at_zero = log_normal(y, 0, np.hypot(noise, spread)).sum(axis=1) + log_normal(0, 0, mean_sd)
        return np.asarray(at_zero - log_normal(0, *mean_given(spread))[:, 0])

    def log_prior(spread: Array) -> Array:
        return math.log(2) + log_normal(spread[:, 0], 0, spread_sd)

    log_z, draw_spread = _hyperparameter(
        log_likelihood, log_prior, lambda rng, n: np.abs(rng.normal(0, spread_sd, (n, 1)))
    )

    def log_prob(x: Array) -> Array:
        mean, spread, effects = x[:, :1], x[:, 1:2], x[:, 2:]
        per_group = log_normal(effects, mean, spread) + log_normal(y, effects, noise)
        return np.asarray(per_group.sum(axis=1) + log_normal(mean[:, 0], 0, mean_sd) + log_prior(spread))

    def draw(rng: np.random.Generator, n: int) -> Array:
        spread = draw_spread(rng, n)
        mean = rng.normal(*mean_given(spread))
        trust = spread**2 / (spread**2 + noise**2)
        return np.hstack([mean, spread, rng.normal(mean + trust * (y - mean), noise * np.sqrt(trust))])

    return Posterior(groups + 2, log_z, log_prob, draw, (FREE, POSITIVE) + (FREE,) * groups)


def poisson_gamma(sources: int) -> Posterior:
    """Counts from sources with rates ~ Gamma(1.5, b), and first b ~ Gamma(2, 2). Some sources count nothing."""
    shape = 1.5
    data = np.random.default_rng(7)
    exposures = np.geomspace(0.2, 20, sources)
    counts = data.poisson(exposures * data.gamma(shape, size=sources)).astype(np.float64)
    constant = (counts * np.log(exposures) - special.gammaln(counts + 1)).sum()

    def log_likelihood(b: Array) -> Array:
        per_source = _log_gamma_integral(shape + counts, b + exposures) - _log_gamma_integral(shape, b)
        return np.asarray(constant + per_source.sum(axis=1))

    def log_prior(b: Array) -> Array:
        return log_gamma(b[:, 0], 2, 2)

    log_z, draw_b = _hyperparameter(log_likelihood, log_prior, lambda rng, n: rng.gamma(2, 1 / 2, (n, 1)))

    def log_prob(x: Array) -> Array:
        b, rates = x[:, :1], x[:, 1:]
        per_source = counts * np.log(rates) - exposures * rates + log_gamma(rates, shape, b)
        return np.asarray(constant + per_source.sum(axis=1) + log_prior(b))

    def draw(rng: np.random.Generator, n: int) -> Array:
        b = draw_b(rng, n)
        return np.hstack([b, rng.gamma(shape + counts, 1 / (b + exposures))])

    return Posterior(sources + 1, log_z, log_prob, draw, (POSITIVE,) * (sources + 1))


def _log_gamma_integral(shape: Array | float, rate: Array | float) -> Array:
    """The log of the integral of t^(shape - 1) exp(-rate t)."""
    return np.asarray(special.gammaln(shape) - shape * np.log(rate))


def _hyperparameter(log_likelihood: Density, log_prior: Density, draw_prior: Sampler) -> tuple[float, Sampler]:
    """The evidence and an exact sampler for one positive parameter of order 1, the others integrated out."""
    ceiling = log_likelihood(np.geomspace(1e-3, 1e2, 2000)[:, None]).max() + 0.01

    def integrand(value: float) -> float:
        point = np.array([[value]])
        return math.exp(log_likelihood(point)[0] + log_prior(point)[0] - ceiling)

    log_z = float(ceiling + math.log(integrate.quad(integrand, 0, math.inf)[0]))
    return log_z, by_rejection(draw_prior, lambda x: np.exp(log_likelihood(x) - ceiling))

"""Geometric test densities. Most leave out their normalising constant, which is then the evidence."""

from __future__ import annotations

import math

import numpy as np
from scipy import integrate, special

from benchmarks.posteriors.base import FREE, LOG_2PI, POSITIVE, UNIT, Array, Posterior, by_rejection, log_normal


def _correlation_root(ndim: int, seed: int) -> Array:
    """The Cholesky factor of a random correlation matrix with a few strong directions."""
    factors = np.random.default_rng([seed, ndim]).normal(size=(ndim, ndim)) / np.arange(1, ndim + 1)
    covariance = factors @ factors.T + 0.02 * np.eye(ndim)
    return np.asarray(np.linalg.cholesky(covariance) / np.sqrt(np.diag(covariance))[:, None])


def _mapped(source: Posterior, matrix: Array, shift: Array | float = 0.0) -> Posterior:
    """The density of matrix @ x + shift; the evidence grows by the determinant."""
    inverse = np.linalg.inv(matrix)
    return Posterior(
        source.ndim,
        source.log_z + float(np.linalg.slogdet(matrix)[1]),
        lambda x: source.log_prob((x - shift) @ inverse.T),
        lambda rng, n: source.draw(rng, n) @ matrix.T + shift,
    )


def correlated(source: Posterior, decades: float = 2.0) -> Posterior:
    """Correlate the axes, move them off the origin, and give them units from 10^-decades to 10^decades."""
    rng = np.random.default_rng(source.ndim)
    units = rng.permutation(np.logspace(-decades, decades, source.ndim))
    shift = units * rng.uniform(-20, 20, source.ndim)
    return _mapped(source, units[:, None] * _correlation_root(source.ndim, seed=1), shift)


def rotated(source: Posterior) -> Posterior:
    """Turn the density so that no axis follows its structure."""
    rotation = np.linalg.qr(np.random.default_rng(2).normal(size=(source.ndim, source.ndim)))[0]
    return _mapped(source, np.asarray(rotation))


def gaussian(ndim: int) -> Posterior:
    return Posterior(
        ndim, ndim * LOG_2PI / 2, lambda x: -np.square(x).sum(axis=1) / 2, lambda rng, n: rng.normal(size=(n, ndim))
    )


def student(ndim: int, freedom: float) -> Posterior:
    power = (freedom + ndim) / 2
    return Posterior(
        ndim,
        math.lgamma(freedom / 2) - math.lgamma(power) + ndim / 2 * math.log(freedom * math.pi),
        lambda x: -power * np.log1p(np.square(x).sum(axis=1) / freedom),
        lambda rng, n: rng.normal(size=(n, ndim)) * np.sqrt(freedom / rng.chisquare(freedom, (n, 1))),
    )


def banana(ndim: int, bend: float = 1.5) -> Posterior:
    """A Gaussian whose second half of the axes bends along parabolas in the first. The shear keeps volume."""
    straight, half = gaussian(ndim), ndim // 2

    def sheared(x: Array, amount: float) -> Array:
        return np.hstack([x[:, :half], x[:, half:] + amount * (np.square(x[:, :half]) - 1)])

    return Posterior(
        ndim,
        straight.log_z,
        lambda x: straight.log_prob(sheared(x, -bend)),
        lambda rng, n: sheared(straight.draw(rng, n), bend),
    )


def funnel(ndim: int, spread: float = 1.5) -> Posterior:
    """The first axis is the log of the others' standard deviation."""

    def log_prob(x: Array) -> Array:
        log_sd, squares = x[:, 0], np.square(x[:, 1:]).sum(axis=1)
        return np.asarray(-(np.square(log_sd / spread) + squares * np.exp(-2 * log_sd)) / 2 - (ndim - 1) * log_sd)

    def draw(rng: np.random.Generator, n: int) -> Array:
        log_sd = rng.normal(0, spread, n)
        return np.column_stack([log_sd, rng.normal(0, np.exp(log_sd)[:, None], (n, ndim - 1))])

    return Posterior(ndim, ndim * LOG_2PI / 2 + math.log(spread), log_prob, draw)


def _sum_of(parts: list[Posterior]) -> Posterior:
    log_masses = np.array([part.log_z for part in parts])

    def draw(rng: np.random.Generator, n: int) -> Array:
        counts = rng.multinomial(n, special.softmax(log_masses))
        return rng.permutation(np.vstack([part.draw(rng, count) for part, count in zip(parts, counts, strict=True)]))

    return Posterior(
        parts[0].ndim,
        float(special.logsumexp(log_masses)),
        lambda x: np.logaddexp.reduce([part.log_prob(x) for part in parts], axis=0),
        draw,
    )


def modes(ndim: int, volumes: tuple[float, ...] = (1.0, 0.6, 0.35, 0.15)) -> Posterior:
    """Well separated peaks of one height, each with its own correlations."""
    centres = np.random.default_rng(3).uniform(-12, 12, (len(volumes), ndim))
    roots = [_correlation_root(ndim, seed) for seed in range(len(volumes))]
    return _sum_of(
        [
            _mapped(gaussian(ndim), root * (volume / np.linalg.det(root)) ** (1 / ndim) / 2, centre)
            for volume, root, centre in zip(volumes, roots, centres, strict=True)
        ]
    )


def lattice(side: int = 6) -> Posterior:
    """A square grid of narrow peaks, wider towards one corner."""
    widths = np.linspace(0.05, 0.11, side)
    return _sum_of(
        [
            _mapped(gaussian(2), np.diag(widths[[row, column]]), np.array([row, column], dtype=float))
            for row, column in np.ndindex(side, side)
        ]
    )


def walls() -> Posterior:
    """Six independent axes, most of them densest at a bound."""

    def log_prob(x: Array) -> Array:
        decay, half_normal, _flat, ramp, gamma, negative = x.T
        return np.asarray(-3 * decay - half_normal**2 / 8 + np.log(ramp) + 2 * np.log(gamma) - gamma + negative)

    def draw(rng: np.random.Generator, n: int) -> Array:
        return np.column_stack(
            [
                rng.exponential(1 / 3, n),
                np.abs(rng.normal(0, 2, n)),
                rng.uniform(10, 15, n),
                np.sqrt(rng.random(n)),
                rng.gamma(3, size=n),
                -rng.exponential(size=n),
            ]
        )

    integrals = (1 / 3, math.sqrt(2 * math.pi), 5, 1 / 2, 2, 1)
    bounds = (POSITIVE, POSITIVE, (10.0, 15.0), UNIT, POSITIVE, (FREE[0], 0.0))
    return Posterior(6, math.log(math.prod(integrals)), log_prob, draw, bounds)


def skew_normal(ndim: int, slant: float = 5.0) -> Posterior:
    """A Gaussian times a normal CDF along each of two axes. By symmetry, each CDF halves the mass."""
    plain = gaussian(ndim)

    def log_tilt(x: Array) -> Array:
        return np.asarray(special.log_ndtr(slant * x[:, :2]).sum(axis=1))

    draw = by_rejection(plain.draw, lambda x: np.exp(log_tilt(x)))
    return Posterior(ndim, plain.log_z - math.log(4), lambda x: plain.log_prob(x) + log_tilt(x), draw)


def in_wide_box(likelihood: Posterior, low: float = -1e4, high: float = 1e6) -> Posterior:
    """Under a uniform prior so wide that the mass it cuts off is below rounding error."""
    log_volume = likelihood.ndim * math.log(high - low)
    return Posterior(
        likelihood.ndim,
        likelihood.log_z - log_volume,
        lambda x: likelihood.log_prob(x) - log_volume,
        likelihood.draw,
        ((low, high),) * likelihood.ndim,
    )


def tight_box() -> Posterior:
    """A correlated Gaussian cut on every side. Given one common factor the axes are independent."""
    bounds = ((-0.5, 1.5), (-1.0, 0.8), (-1.8, 0.2), (0.0, 2.5))
    low, high = np.array(bounds).T
    loadings = np.array([0.9, 0.85, -0.8, 0.7])
    noise = np.sqrt(1 - loadings**2)
    uncut = _mapped(gaussian(4), np.linalg.cholesky(np.outer(loadings, loadings) + np.diag(noise**2)))

    def mass_at(factor: float) -> float:
        inside = special.ndtr((high - loadings * factor) / noise) - special.ndtr((low - loadings * factor) / noise)
        return float(np.exp(log_normal(factor)) * inside.prod())

    draw = by_rejection(uncut.draw, lambda x: ((low < x) & (x < high)).all(axis=1).astype(float))
    return Posterior(4, uncut.log_z + math.log(integrate.quad(mass_at, -10, 10)[0]), uncut.log_prob, draw, bounds)


def ring(sharpness: float = 25.0) -> Posterior:
    """A circle whose squared radius is gamma distributed; the radius varies by a tenth."""

    def log_prob(x: Array) -> Array:
        square = np.square(x).sum(axis=1)
        return np.asarray((sharpness - 1) * np.log(square) - square)

    def draw(rng: np.random.Generator, n: int) -> Array:
        angle = rng.uniform(0, 2 * math.pi, n)
        return np.asarray(np.sqrt(rng.gamma(sharpness, size=(n, 1))) * np.column_stack([np.cos(angle), np.sin(angle)]))

    return Posterior(2, math.log(math.pi) + math.lgamma(sharpness), log_prob, draw)


def log_normals(ndim: int) -> Posterior:
    """Positive parameters whose logs are correlated Gaussians."""
    spreads = np.linspace(0.3, 1.2, ndim)[:, None]
    logs = _mapped(gaussian(ndim), spreads * _correlation_root(ndim, seed=4), np.linspace(-3, 3, ndim))
    return Posterior(
        ndim,
        logs.log_z,
        lambda x: logs.log_prob(np.log(x)) - np.log(x).sum(axis=1),
        lambda rng, n: np.exp(logs.draw(rng, n)),
        (POSITIVE,) * ndim,
    )

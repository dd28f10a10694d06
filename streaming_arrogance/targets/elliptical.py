"""The Gaussian and the elliptical Student t."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Annotated

import numpy as np
from scipy import linalg, special

from streaming_arrogance.base.arrays import (
    LOG_2PI,
    Floats,
    Ints,
    inverse_root,
    log_diagonal_product,
    lower_inverse,
    squared_norm,
    whitening,
)
from streaming_arrogance.base.stored import require, stored
from streaming_arrogance.targets.fitting.heights import refine, rows_to_fit
from streaming_arrogance.targets.fitting.least_squares import Gradients, Products
from streaming_arrogance.targets.protocol import Sample

_DEGREES_RANGE = (0.3, 1e4)
# Within this many deviations of the origin, subtracting the centre last loses nothing and saves a copy of every block.
_NEAR_THE_ORIGIN = 1e4
_GRADIENTS_PER_AXIS, _SPARE_GRADIENTS = 1.2, 10  # with fewer, the draws' covariance is nearly singular
_HEAVY_TAILED = 1.005  # Mardia's kurtosis, over a normal's
_FIRST_DEGREES, _DEGREES_TRIED, _EM_STEPS = 10.0, np.geomspace(0.5, 256, 19), 10
# Levenberg-Marquardt steps: with no correlations, with the draws' own held fixed, and with all of them free.
_STEPS_UNCORRELATED, _STEPS_HELD, _STEPS_FREE = 8, 3, 12
# Among more parameters nearly all the misfit lies in the correlations, so a fit that must hold those gains nothing.
_MOST_HELD_AXES = 200


@stored("elliptical")
@dataclass(frozen=True)
class Elliptical:
    """The latent point is matrix @ (y - centre), with a lower triangular matrix. Infinite `degrees` give a Gaussian."""

    centre: Annotated[Floats, "ndim"]
    matrix: Annotated[Floats, "ndim ndim"]
    degrees: float
    fits_correlations: bool

    @property
    def name(self) -> str:
        return "Gaussian" if np.isinf(self.degrees) else "Student t"

    @property
    def size(self) -> int:
        ndim = len(self.centre)
        return 2 * ndim + self.fits_correlations * ndim * (ndim - 1) // 2 + bool(np.isfinite(self.degrees))

    def latents(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        z, squared_radius, log_density = self._evaluate(y)
        if np.isfinite(self.degrees):
            z *= np.sqrt(self._attraction(squared_radius))  # bounded, so that checks on it have a variance
        return log_density[None], z[None], squared_radius[None]

    def squared_radius_at(self, tail: Floats) -> Floats:
        ndim = len(self.centre)
        if np.isinf(self.degrees):
            return np.asarray(special.chdtri(ndim, tail))
        return np.asarray(ndim * special.fdtri(ndim, self.degrees, 1 - tail))

    def sample(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        z = rng.standard_normal((len(self.centre), count))
        if np.isfinite(self.degrees):
            z *= np.sqrt(self.degrees / rng.chisquare(self.degrees, count))
        return self.centre[:, None] + lower_inverse(self.matrix) @ z, squared_norm(z)

    def differentiate(self, y: Floats) -> tuple[Floats, Callable[[], Gradients]]:
        z, squared_radius, log_density = self._evaluate(y)

        def gradients() -> Gradients:
            if np.isinf(self.degrees):
                return affine_gradients(z, -z, 1.0, self.fits_correlations)
            degrees, ndim, attraction = self.degrees, len(z), self._attraction(squared_radius)
            by_degrees = special.digamma((degrees + ndim) / 2) - special.digamma(degrees / 2)
            by_degrees = (
                degrees * (by_degrees - np.log1p(squared_radius / degrees)) - ndim + squared_radius * attraction
            )
            return [*affine_gradients(z, -z * attraction, 1.0, self.fits_correlations), by_degrees[None] / 2]

        return log_density, gradients

    def moved(self, step: Floats) -> Elliptical:
        degrees = self.degrees
        if np.isfinite(degrees):
            degrees, step = float(np.clip(degrees * np.exp(step[-1]), *_DEGREES_RANGE)), step[:-1]
        centre, matrix = affine_moved(self.centre, self.matrix, step)
        return replace(self, centre=centre, matrix=matrix, degrees=degrees)

    def check(self) -> None:
        require(self.degrees > 0, "the degrees of freedom")

    def _attraction(self, squared_radius: Floats) -> Floats:
        return (self.degrees + len(self.centre)) / (self.degrees + squared_radius)

    @cached_property
    def _shortcuts(self) -> tuple[bool, Floats | None, Floats]:
        """Whether the matrix is diagonal, the centre's image if it may be subtracted last, and the log determinant."""
        near = (np.abs(self.matrix) @ np.abs(self.centre)).max() < _NEAR_THE_ORIGIN
        image = (self.matrix @ self.centre)[:, None] if near else None
        return np.count_nonzero(self.matrix) == len(self.centre), image, log_diagonal_product(self.matrix)

    def _evaluate(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        ndim, degrees, (is_diagonal, image, log_det) = len(self.centre), self.degrees, self._shortcuts
        if is_diagonal:
            z = self.matrix.diagonal()[:, None] * (y - self.centre[:, None])
        elif image is not None:
            z = self.matrix @ y
            z -= image
        else:
            z = self.matrix @ (y - self.centre[:, None])
        squared_radius = squared_norm(z)
        if np.isinf(degrees):
            return z, squared_radius, squared_radius * -0.5 + (log_det - ndim * LOG_2PI / 2)
        constant = special.gammaln((degrees + ndim) / 2) - special.gammaln(degrees / 2)
        constant += log_det - ndim / 2 * np.log(degrees * np.pi)
        return z, squared_radius, constant - (degrees + ndim) / 2 * np.log1p(squared_radius / degrees)


def affine_gradients(z: Floats, by_z: Floats, share: Floats | float, correlations: bool) -> Gradients:
    """Gradients for a step that shifts, stretches and shears the latent point: see `affine_moved`."""
    sheared = [Products(by_z, z, *_below_diagonal(len(z)))] if correlations else []
    return [by_z, by_z * z + share, *sheared]


def affine_moved(centre: Floats, matrix: Floats, step: Floats) -> tuple[Floats, Floats]:
    """Steps act on the latent point, where the problem is well conditioned whatever the posterior's scales."""
    ndim = len(centre)
    shift, stretch, shear = step[:ndim], np.exp(step[ndim : 2 * ndim]), step[2 * ndim :]
    centre = centre - linalg.solve_triangular(matrix, shift, lower=True, check_finite=False)
    if len(shear) == 0:
        return centre, stretch[:, None] * matrix
    change = np.diag(stretch)
    change[_below_diagonal(ndim)] = shear
    return centre, change @ matrix


@lru_cache(maxsize=4)
def _below_diagonal(ndim: int) -> tuple[Ints, Ints]:
    rows, columns = np.tril_indices(ndim, -1)
    return rows, columns


def fit_gaussian(sample: Sample) -> Elliptical:
    return _refined(*whitening(sample.x, sample.weight), np.inf, sample)


def fit_gaussian_to_gradients(sample: Sample) -> Elliptical | None:
    """Exact for a normal posterior, from little more than one draw for each parameter. None with fewer.

    The gradients' covariance is then Λ Σ Λ, for a precision Λ and whatever covariance Σ the draws happen to have.
    """
    least = _GRADIENTS_PER_AXIS * len(sample.x) + _SPARE_GRADIENTS
    if sample.gradient is None or (known := np.isfinite(sample.gradient).all(axis=0)).sum() < least:
        return None
    gradient, sample = sample.gradient[:, known], sample.take(np.flatnonzero(known))
    centre, matrix = whitening(sample.x, sample.weight)
    gradient = linalg.solve_triangular(matrix.T, gradient, check_finite=False)
    mean = gradient @ sample.weight
    offset = gradient - mean[:, None]
    squares, directions = np.linalg.eigh((offset * sample.weight) @ offset.T)
    covariance = (directions / np.sqrt(squares)) @ directions.T
    centre = centre + linalg.solve_triangular(matrix, covariance @ mean, lower=True, check_finite=False)
    return Elliptical(centre, inverse_root(covariance) @ matrix, np.inf, True)


def fit_uncorrelated_gaussian(sample: Sample) -> Elliptical:
    """For when there are too few draws to learn a covariance."""
    centre = sample.x @ sample.weight
    sd = np.sqrt((sample.x - centre[:, None]) ** 2 @ sample.weight)
    return refine(Elliptical(centre, np.diag(1 / sd), np.inf, False), sample, _STEPS_UNCORRELATED)[0]


def fit_student(sample: Sample) -> Elliptical | None:
    """None when the tails are no heavier than a Gaussian's."""
    ndim = len(sample.x)
    few = sample.thinned(rows_to_fit(ndim * ndim // 2))
    centre, matrix = whitening(few.x, few.weight)
    squared_radius = squared_norm(matrix @ (few.x - centre[:, None]))
    if few.weight @ squared_radius**2 < _HEAVY_TAILED * ndim * (ndim + 2):
        return None
    degrees, options = _FIRST_DEGREES, _DEGREES_TRIED
    for _ in range(_EM_STEPS):
        centre, matrix = whitening(few.x, few.weight / (degrees + squared_radius))
        squared_radius = squared_norm(matrix @ (few.x - centre[:, None]))
        # Given the degrees, the median radius fixes the scale; the likelihood then picks the degrees.
        stretch = ndim * special.fdtri(ndim, options, 0.5) / np.median(squared_radius)
        fit = (
            special.gammaln((options + ndim) / 2) - special.gammaln(options / 2) + ndim / 2 * np.log(stretch / options)
        )
        fit -= (options + ndim) / 2 * (np.log1p(np.outer(stretch / options, squared_radius)) @ few.weight)
        best = int(np.argmax(fit))
        degrees, matrix, squared_radius = (
            float(options[best]),
            matrix * np.sqrt(stretch[best]),
            squared_radius * stretch[best],
        )
    return _refined(centre, matrix, degrees, sample)


def _refined(centre: Floats, matrix: Floats, degrees: float, sample: Sample) -> Elliptical:
    correlations = len(centre) * (len(centre) + 3) // 2 < len(sample)
    start = Elliptical(centre, matrix, degrees, correlations)
    if not correlations and len(centre) > _MOST_HELD_AXES:
        return start
    return refine(start, sample, _STEPS_FREE if correlations else _STEPS_HELD)[0]

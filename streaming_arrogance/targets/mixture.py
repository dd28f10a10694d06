"""Gaussian mixtures, grown by splitting the components that fit their heights worst."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy import special

from streaming_arrogance.base.arrays import LOG_2PI, Bools, Floats, log_diagonal_product, lower_inverse, squared_norm
from streaming_arrogance.base.numerics import FitError
from streaming_arrogance.base.stored import require, stored
from streaming_arrogance.targets.elliptical import affine_gradients, affine_moved
from streaming_arrogance.targets.fitting.heights import misfit, refine
from streaming_arrogance.targets.fitting.least_squares import Gradients
from streaming_arrogance.targets.protocol import Sample

MOST_COMPONENTS = 96
_MOST_PARAMETERS = 6000
_ROWS_PER_PARAMETER = 4
# For speed: in many dimensions only a few components are tried, and the search thins the training and held-out rows.
_FEW_COMPONENTS, _CHEAP_PARAMETERS = 6, 600
_SEARCH_ROWS, _SEARCH_ROWS_PER_PARAMETER, _JUDGING_ROWS = 3000, 8, 2000
_LEAST_GAIN = 0.005  # in the held-out log likelihood of a draw; less is a setback
_MOST_SETBACKS = 2
_EM_STEPS, _REFINING_STEPS, _PRUNINGS, _STEPS_AFTER_PRUNING = 8, 12, 4, 3
# A sound component gets this share of the draws that it should, or falls short by less than so many errors.
_SOUND_SHARE, _CLEAR_ERRORS = 0.7, 3
_MOST_LOG_RATIO = 0.7  # a rare large ratio would make up for the draws that are missing
_LEAST_LOG_RATIO = -10  # below the median; a mode that training missed must not decide the number of components
_LEAST_MEMBERSHIP, _PRINCIPAL_AXES = 0.01, 4  # the rows and directions by which a cut is chosen


@stored("mixture")
@dataclass(frozen=True)
class Mixture:
    log_share: Annotated[Floats, "components"]
    centre: Annotated[Floats, "components ndim"]
    matrix: Annotated[Floats, "components ndim ndim"]

    @property
    def name(self) -> str:
        return f"mixture of {len(self.centre)} Gaussians"

    @property
    def size(self) -> int:
        return len(self.centre) * _component_size(self.centre.shape[1])

    def latents(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        count, ndim = self.centre.shape
        z = (self.matrix.reshape(-1, ndim) @ y).reshape(count, ndim, -1)
        z -= self.matrix @ self.centre[:, :, None]
        squared_radius = squared_norm(z)
        log_peak = self.log_share + log_diagonal_product(self.matrix) - ndim * LOG_2PI / 2
        return log_peak[:, None] - squared_radius / 2, z, squared_radius

    def squared_radius_at(self, tail: Floats) -> Floats:
        return np.asarray(special.chdtri(self.centre.shape[1], tail))

    def sample(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        z = rng.standard_normal((self.centre.shape[1], count))
        pieces = np.split(z, np.cumsum(rng.multinomial(count, special.softmax(self.log_share)))[:-1], axis=1)
        parts = zip(self.centre, self.matrix, pieces, strict=True)
        return np.hstack([mean[:, None] + lower_inverse(root) @ piece for mean, root, piece in parts]), squared_norm(z)

    def differentiate(self, y: Floats) -> tuple[Floats, Callable[[], Gradients]]:
        log_parts, z, _ = self.latents(y)
        log_density, membership = total_and_membership(log_parts)

        def gradients() -> Gradients:
            parts = (affine_gradients(own, -own * share, share, True) for own, share in zip(z, membership, strict=True))
            return [membership - np.exp(self.log_share)[:, None], *(block for part in parts for block in part)]

        return log_density, gradients

    def moved(self, step: Floats) -> Mixture:
        count = len(self.centre)
        centre, matrix = zip(*map(affine_moved, self.centre, self.matrix, step[count:].reshape(count, -1)), strict=True)
        return Mixture(special.log_softmax(self.log_share + step[:count]), np.array(centre), np.array(matrix))

    def check(self) -> None:
        require(0 < len(self.centre) <= MOST_COMPONENTS, "the number of components")


def total_and_membership(log_parts: Floats) -> tuple[Floats, Floats]:
    top = log_parts.max(axis=0)
    parts = np.exp(np.maximum(log_parts - top, -100))  # subnormal numbers are slow
    total = parts.sum(axis=0)
    return top + np.log(total), parts / total


def fit_mixture(sample: Sample, held_out: Sample) -> Mixture | None:
    """Grows while the held-out likelihood improves. None if one component is best."""
    size = _component_size(len(sample.x))
    affordable = min(MOST_COMPONENTS, _MOST_PARAMETERS // size, max(_FEW_COMPONENTS, _CHEAP_PARAMETERS // size))
    most = min(affordable, len(sample) // (_ROWS_PER_PARAMETER * size))
    few, held_out = (
        sample.thinned(max(_SEARCH_ROWS, _SEARCH_ROWS_PER_PARAMETER * size)),
        held_out.thinned(_JUDGING_ROWS),
    )
    mixture = best = _maximise(few, np.ones((1, len(few))))
    best_fit, setbacks = _log_likelihood(best, held_out), 0
    while len(mixture.centre) < most and setbacks < _MOST_SETBACKS:
        before = len(mixture.centre)
        mixture = _grown(mixture, few, min(max(1, before // 2), most - before))
        fit = _log_likelihood(mixture, held_out)
        if fit > best_fit + _LEAST_GAIN:
            best, best_fit, setbacks = mixture, fit, 0
        else:
            setbacks += 1
        if misfit(mixture.differentiate(few.x)[0], few).loss < 2 * mixture.size / few.effective and best is mixture:
            break  # what is left is sampling noise, which the heights will remove
    if len(best.centre) == 1:
        return None
    best = refine(best, sample, _REFINING_STEPS)[0]
    for _ in range(_PRUNINGS):
        sound = _is_sound(best, sample)
        if sound.all() or not sound.any():
            break
        best = Mixture(special.log_softmax(best.log_share[sound]), best.centre[sound], best.matrix[sound])
        best = refine(best, sample, _STEPS_AFTER_PRUNING)[0]
    return best


def _is_sound(mixture: Mixture, sample: Sample) -> Bools:
    """The heights cannot object to a component that spans the void between modes, but it gets too few draws."""
    log_density, membership = total_and_membership(mixture.latents(sample.x)[0])
    log_ratio = log_density - sample.log_prob
    membership *= np.exp(np.minimum(log_ratio - np.median(log_ratio), _MOST_LOG_RATIO))
    membership /= membership.sum(axis=0) @ sample.weight
    seen, share = membership @ sample.weight, np.exp(mixture.log_share)
    error = np.sqrt(membership**2 @ sample.weight / sample.effective)
    return np.asarray((seen > _SOUND_SHARE * share) | (share - seen < _CLEAR_ERRORS * error))


def _component_size(ndim: int) -> int:
    return 1 + ndim * (ndim + 3) // 2


def _log_likelihood(mixture: Mixture, sample: Sample) -> float:
    excess = mixture.differentiate(sample.x)[0] - sample.log_prob
    return float(sample.weight @ np.maximum(excess, np.median(excess) + _LEAST_LOG_RATIO))


def _grown(mixture: Mixture, sample: Sample, splits: int) -> Mixture:
    log_density, membership = total_and_membership(mixture.latents(sample.x)[0])
    badness = membership @ (sample.weight * misfit(log_density, sample).residual ** 2)
    for component in np.argsort(-badness)[:splits]:
        side = _best_cut(sample.x, membership[component] * sample.weight)
        membership = np.vstack([membership, membership[component] * side])
        membership[component] *= 1 - side
    for _ in range(_EM_STEPS):
        mixture = _maximise(sample, membership)
        membership = total_and_membership(mixture.latents(sample.x)[0])[1]
    return mixture


def _best_cut(y: Floats, weight: Floats) -> Floats:
    """1 on one side of the cut, along a parameter or a principal axis, that leaves the least variance within sides."""
    members = np.flatnonzero(weight > _LEAST_MEMBERSHIP * weight.max())
    weight = weight[members] / weight[members].sum()
    offset = y[:, members] - (y[:, members] @ weight)[:, None]
    principal = np.linalg.eigh((offset * weight) @ offset.T)[1].T[-_PRINCIPAL_AXES:]
    directions = np.vstack([principal, np.eye(len(y))])
    along = directions @ offset
    order = np.argsort(along, axis=1)
    mass = np.cumsum(weight[order], axis=1)
    moment = np.cumsum(np.take_along_axis(along * weight, order, axis=1), axis=1)
    explained = np.nan_to_num(moment**2 / (mass * (1 - mass) + 1e-3) / (along**2 @ weight)[:, None])
    direction, place = np.unravel_index(np.argmax(explained), explained.shape)
    projected = directions[direction] @ y
    return np.asarray(projected > projected[members[order[direction, place]]], dtype=np.float64)


def _maximise(sample: Sample, membership: Floats) -> Mixture:
    """The M step. Components too thinly supported to have a covariance are dropped."""
    y, ndim = sample.x, len(sample.x)
    weight = membership[membership.sum(axis=1) > ndim + 2] * sample.weight
    if not len(weight):
        raise FitError("no component has enough draws")
    share = weight.sum(axis=1)
    weight /= share[:, None]
    centre = weight @ y.T
    covariance = (weight[:, None] * y) @ y.T - centre[:, :, None] * centre[:, None]
    variance = np.einsum("kii->ki", covariance)
    variance += 1e-8 * variance + 1e-14
    return Mixture(np.log(share / share.sum()), centre, np.tril(np.linalg.inv(np.linalg.cholesky(covariance))))

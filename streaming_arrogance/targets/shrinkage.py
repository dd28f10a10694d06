"""A target for shrinkage priors, such as the horseshoe, in which each non-centred effect has a scale of its own.

The likelihood sees only the products β = D z, with log D linear in the log scales, and z has a standard normal prior.
If the log likelihood is about w (βᵀ b - βᵀ C β / 2), then z is normal given all the other parameters, the hubs:

    precision Λ = I + w D C D,   mean Λ⁻¹ w D b.

Every scale moves every entry of Λ's factor, which no triangular map can follow, so this holds Λ itself. A sparse map
describes the hubs, with the effects integrated out.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from scipy import special

from streaming_arrogance.base.arrays import LOG_2PI, Bools, Floats, Ints, log_diagonal_product, squared_norm
from streaming_arrogance.base.numerics import FitError
from streaming_arrogance.base.stored import require, stored
from streaming_arrogance.targets.fitting.stepwise import NONE, sparse_regression
from streaming_arrogance.targets.maps.density import TriangularMap
from streaming_arrogance.targets.protocol import Sample
from streaming_arrogance.targets.sparse.fit import fit_sparse
from streaming_arrogance.targets.support.warp import LINEAR, Warp

_MOST_AXES, _MOST_ROWS, _LEAST_ROWS_PER_AXIS = 200, 3200, 4
_LEAST_SCALES, _MOST_EFFECTS_PER_SCALE = 3, 4  # with fewer scales, the sparse map does as well
_UNEXPLAINED = 0.01  # the share of a scale's gradient that its effects and its own prior may leave
_SAME_POWER, _PRIOR_KNOTS = 0.05, 11
_ALTERNATIONS = 24  # each leaves about half of the error in w
_MOST_EXPONENT = 15.0
_VALUES_AT_ONCE = 2**20
_SIGNIFICANT = 20  # the chi-squared value that one of up to 200 effects must pass to count as scaled
_EXCESS_RANGE = (-0.9, 9)  # one alternation moves a row's weight by at most a factor of ten


class _Given(NamedTuple):
    """By row: D, w, b, and the Cholesky factor of Λ."""

    scale: Floats
    weight: Floats
    pull: Floats
    root: Floats

    @property
    def shift(self) -> Floats:
        """The mean, times the factor's transpose."""
        return np.asarray(np.linalg.solve(self.root, (self.weight * self.scale * self.pull)[..., None])[..., 0])


@stored("normal effects")
@dataclass(frozen=True)
class NormalEffects:
    """z = origin + unit · y on the `axes`. log D, log w and b are linear in the hubs, with the constant first."""

    axes: Annotated[Ints, "effects <ndim"]
    origin: Annotated[Floats, "effects"]
    unit: Annotated[Floats, "effects"]
    log_scale: Annotated[Floats, "terms effects"]
    log_weight: Annotated[Floats, "terms 1"]
    pull: Annotated[Floats, "terms effects"]
    coupling: Annotated[Floats, "effects effects"]

    def z(self, y: Floats) -> Floats:
        return self.origin + self.unit * y[self.axes].T

    def given(self, hubs: Floats) -> _Given:
        terms = _with_constant(np.nan_to_num(hubs).clip(-1e6, 1e6))
        scale, weight = (np.exp(np.minimum(terms @ each, _MOST_EXPONENT)) for each in (self.log_scale, self.log_weight))
        stretch = scale * np.sqrt(weight)
        coupling = self.coupling + 1e-10 * np.diag(self.coupling.diagonal())  # so that rounding leaves it definite
        precision = np.eye(len(self.axes)) + stretch[:, :, None] * coupling * stretch[:, None]
        return _Given(scale, weight, terms @ self.pull, np.asarray(np.linalg.cholesky(precision), np.float64))

    def latents(self, y: Floats) -> tuple[Floats, Floats]:
        """The log density given the hubs, and the standard normal point."""
        latent, log_density = self.z(y), np.full(y.shape[1], np.log(self.unit).sum() - len(self.axes) * LOG_2PI / 2)
        for part in self.parts(y.shape[1]):
            given = self.given(np.delete(y[:, part], self.axes, axis=0))
            latent[part] = np.einsum("rij,ri->rj", given.root, latent[part]) - given.shift
            log_density[part] += log_diagonal_product(given.root)
        return log_density - squared_norm(latent.T) / 2, latent.T

    def parts(self, rows: int) -> list[slice]:
        size = max(_VALUES_AT_ONCE // len(self.axes) ** 2, 1)
        return [slice(start, start + size) for start in range(0, rows, size)]

    def check(self) -> None:
        require(len(np.unique(self.axes)) == len(self.axes) > 0, "an effect")
        require(np.isfinite(self.coupling).all() and np.linalg.eigvalsh(self.coupling)[0] > 0, "the effects' coupling")


@stored("shrinkage")
@dataclass(frozen=True)
class Shrinkage:
    effects: NormalEffects
    hubs: TriangularMap

    @property
    def name(self) -> str:
        return "sparse map with shrunk effects"

    def latents(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        log_density, z = self.effects.latents(y)
        of_hubs, hub_z, _ = self.hubs.latents(np.delete(y, self.effects.axes, axis=0))
        z = self._joined(z, hub_z[0])
        return log_density + of_hubs, z[None], squared_norm(z)[None]

    def squared_radius_at(self, tail: Floats) -> Floats:
        return np.asarray(special.chdtri(len(self.effects.axes) + self.hubs.ndim, tail))

    def sample(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        effects, (hubs, squared_radius) = self.effects, self.hubs.sample(rng, count)
        z = rng.standard_normal((count, len(effects.axes)))
        squared_radius = squared_radius + squared_norm(z.T)
        for part in effects.parts(count):
            given = effects.given(hubs[:, part])
            z[part] = np.linalg.solve(given.root.transpose(0, 2, 1), (z[part] + given.shift)[..., None])[..., 0]
        return self._joined(((z - effects.origin) / effects.unit).T, hubs), squared_radius

    def check(self) -> None:
        hubs = self.hubs.ndim
        require(len(self.effects.pull) == hubs + 1 and self.effects.axes.max() < hubs + len(self.effects.axes), "a hub")

    def _joined(self, effects: Floats, hubs: Floats) -> Floats:
        joined = np.empty((len(effects) + len(hubs), hubs.shape[1]))
        joined[self.effects.axes], joined[~np.isin(np.arange(len(joined)), self.effects.axes)] = effects, hubs
        return joined


def fit_shrinkage(sample: Sample, warp: Warp) -> Shrinkage | None:
    """None unless the gradients show effects with scales of their own."""
    ndim = len(sample.x)
    known = np.zeros(0, np.int64) if sample.gradient is None else np.flatnonzero(np.isfinite(sample.gradient[0]))
    if ndim > _MOST_AXES or len(known) < _LEAST_ROWS_PER_AXIS * ndim:
        return None
    sample = sample.take(known).thinned(_MOST_ROWS)
    assert sample.gradient is not None
    z = warp.centre[:, None] + warp.scale[:, None] * sample.x
    by_z = sample.gradient / warp.scale[:, None] + z  # of the log likelihood, if the prior is standard normal
    powers = _find_powers(sample, sample.gradient, z * by_z, warp)
    is_scale, is_effect = np.abs(powers).sum(axis=1) > 0, np.abs(powers).sum(axis=0) > 0
    if (is_scale & is_effect).any() or is_scale.sum() < max(_LEAST_SCALES, is_effect.sum() / _MOST_EFFECTS_PER_SCALE):
        return None
    axes, hubs = np.flatnonzero(is_effect), sample.x[~is_effect]
    log_scale = np.vstack([np.zeros(len(axes)), powers[np.ix_(~is_effect, is_effect)]])
    scale = np.exp(_with_constant(hubs) @ log_scale)
    likelihood = _fit_likelihood(z[axes].T * scale, by_z[axes].T / scale, hubs, np.append(True, ~is_scale[~is_effect]))
    effects = NormalEffects(axes, warp.centre[axes], warp.scale[axes], log_scale, *likelihood)
    by_hubs = np.hstack([_log_density_by_hubs(effects, sample.x[:, part]) for part in effects.parts(len(sample))])
    marginal = sample.moved(hubs, effects.latents(sample.x)[0], sample.gradient[~is_effect] - by_hubs)
    return Shrinkage(effects, fit_sparse(marginal))


def _with_constant(hubs: Floats) -> Floats:
    return np.column_stack([np.ones(hubs.shape[1]), hubs.T])


def _find_powers(sample: Sample, gradient: Floats, by_log_size: Floats, warp: Warp) -> Floats:
    """The derivative of each effect's log D by each scale, (scale, effect).

    Raising a scale does to the likelihood what enlarging its effects does. So the scale's gradient is a sum of their
    derivatives by log size, plus that of its own prior.
    """
    ndim, unit, may_be_effect = len(gradient), warp.scale, warp.kind == LINEAR
    powers, gram = np.zeros((ndim, ndim)), by_log_size @ by_log_size.T
    for axis in range(ndim):
        steps = np.tanh(np.linspace(-3, 3, _PRIOR_KNOTS) - sample.x[axis, :, None])
        prior = np.linalg.qr(np.hstack([_with_constant(sample.x[axis, None]), steps]))[0]
        rest, explained = gradient[axis] - prior @ (gradient[axis] @ prior), by_log_size @ prior
        own, cross, total = gram - explained @ explained.T, by_log_size @ rest, float(rest @ rest)
        allowed = may_be_effect & (np.arange(ndim) != axis)
        chosen = sparse_regression(own, cross, total, NONE, allowed, _SIGNIFICANT / len(rest), ndim - 1)
        found = np.linalg.solve(own[np.ix_(chosen, chosen)], cross[chosen])
        if len(chosen) and total - found @ cross[chosen] < _UNEXPLAINED * total:
            # The model's own powers are 0, 1 or a half. A slight error in one would grow with the scale.
            own_units = found / unit[axis]
            rounded = np.round(2 * own_units) / 2
            powers[axis, chosen] = np.where(np.abs(own_units - rounded) < _SAME_POWER, rounded, own_units) * unit[axis]
    return powers


def _fit_likelihood(beta: Floats, by_beta: Floats, hubs: Floats, used: Bools) -> tuple[Floats, Floats, Floats]:
    """log w, b and C from the gradient w (b - C β), by alternating least squares. Only the `used` terms enter."""
    terms = _with_constant(hubs)[:, used]
    design, log_weight = np.hstack([terms, beta]), np.zeros((terms.shape[1], 1))
    for _ in range(_ALTERNATIONS):
        response = by_beta * np.exp(-terms @ log_weight)
        found = np.linalg.solve(design.T @ design, design.T @ response)
        # Row by row, the factor by which the gradient exceeds its fit. The constant is left to b and C.
        fitted = design @ found
        excess = ((response - fitted) * fitted).sum(axis=1) / (fitted * fitted).sum(axis=1)
        log_weight[1:, 0] += np.linalg.solve(terms.T @ terms, terms.T @ np.log1p(excess.clip(*_EXCESS_RANGE)))[1:]
    pull, coupling = np.split(found, [terms.shape[1]])
    sizes, directions = np.linalg.eigh(-(coupling + coupling.T) / 2)
    if not sizes[-1] > 0:
        raise FitError("the likelihood has no peak")
    spread = np.eye(len(used))[:, used]
    return spread @ log_weight, spread @ pull, (directions * np.maximum(sizes, 1e-9 * sizes[-1])) @ directions.T


def _log_density_by_hubs(effects: NormalEffects, y: Floats) -> Floats:
    """∂ log q(z | hubs) by the hubs: the log likelihood's derivative, less its mean under q."""
    given = effects.given(np.delete(y, effects.axes, axis=0))
    inverse = np.linalg.inv(given.root) * given.scale[:, None]
    mean = np.einsum("rij,ri->rj", inverse, given.shift)
    spread = np.einsum("rij,rij->rj", inverse @ effects.coupling, inverse)  # the diagonal of C times β's covariance

    def derivative(beta: Floats, extra: Floats | float) -> Floats:
        coupled = beta * (beta @ effects.coupling) + extra
        linear = beta * given.pull
        total = (linear - coupled / 2).sum(axis=1)[:, None] @ effects.log_weight.T
        return np.asarray(given.weight * (total + (linear - coupled) @ effects.log_scale.T + beta @ effects.pull.T))

    return (derivative(effects.z(y) * given.scale, 0.0) - derivative(mean, spread)).T[1:]

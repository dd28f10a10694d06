"""A sparse triangular map: each axis has a mean, a log scale and perhaps a bend, given a few of the axes before it.

    z_k = bend_k((v_k - mean_k(v)) · exp(-log_scale_k(v)))

is standard normal, where v is the standardised point. Each factor is a normalised conditional, so the product is
normalised whatever its terms, and its size grows only with their number.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from scipy import sparse, special

from streaming_arrogance.base.arrays import LOG_2PI, Floats, Ints, squared_norm
from streaming_arrogance.base.stored import require, stored
from streaming_arrogance.targets.fitting.bend import bend, unbend
from streaming_arrogance.targets.sparse.atoms import KINDS, Atoms

MEAN, LOG_SCALE = range(2)
MOST_FACTORS = 4
LOG_SCALE_RANGE = (-25.0, 10.0)
_VALUES_AT_ONCE = 2**19


@stored("sparse map")
@dataclass(frozen=True)
class SparseMap:
    """A row of `features` holds the atoms of one product, and a row of `terms` is (MEAN or LOG_SCALE, axis, feature).

    An axis's features read only axes that come before it in `order`.
    """

    origin: Annotated[Floats, "axes"]
    spread: Annotated[Floats, "axes"]
    order: Annotated[Ints, "axes <axes"]
    atoms: Atoms
    features: Annotated[Ints, "features 4"]
    terms: Annotated[Ints, "terms 3"]
    coefficients: Annotated[Floats, "terms"]
    bent_axes: Annotated[Ints, "bent <axes"]
    shapes: Annotated[Floats, "bent 5"]

    @property
    def name(self) -> str:
        return "sparse map"

    def latents(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        z = (y - self.origin[:, None]) / self.spread[:, None]
        log_density = np.full(y.shape[1], -np.log(self.spread).sum() - len(y) * LOG_2PI / 2)
        rows = max(_VALUES_AT_ONCE // (len(self.features) + 4 * len(y)), 32)
        for part in (slice(start, start + rows) for start in range(0, y.shape[1], rows)):
            mean, log_scale = np.split(self._matrix @ self._products(self.features, z[:, part]), 2)
            log_scale = log_scale.clip(*LOG_SCALE_RANGE)
            t = (z[:, part] - mean) * np.exp(-log_scale)
            t[self.bent_axes], log_slope, _ = bend(self.shapes, t[self.bent_axes])
            z[:, part] = t
            log_density[part] += log_slope.sum(axis=0) - log_scale.sum(axis=0)
        squared_radius = squared_norm(z)
        return (log_density - squared_radius / 2)[None], z[None], squared_radius[None]

    def squared_radius_at(self, tail: Floats) -> Floats:
        return np.asarray(special.chdtri(len(self.origin), tail))

    def sample(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        ndim = len(self.origin)
        v = rng.standard_normal((ndim, count))
        squared_radius = squared_norm(v)
        for axis, shape in zip(self.bent_axes, self.shapes, strict=True):
            v[axis] = unbend(shape[None], v[axis, None])[0]
        for axes in self._generations:
            matrix = self._matrix[np.append(axes, ndim + axes)]
            used = np.unique(matrix.indices)
            matrix, rows = matrix[:, used], max(_VALUES_AT_ONCE // max(len(used), 1), 32)
            for part in (slice(start, start + rows) for start in range(0, count, rows)):
                mean, log_scale = np.split(matrix @ self._products(self.features[used], v[:, part]), 2)
                v[axes, part] = mean + np.exp(log_scale.clip(*LOG_SCALE_RANGE)) * v[axes, part]
        return self.origin[:, None] + self.spread[:, None] * v, squared_radius

    def check(self) -> None:
        ndim = len(self.origin)
        require(len(np.unique(self.order)) == ndim and (self.features <= KINDS * ndim).all(), "a feature")
        require(len(self.atoms.power) == ndim, "the number of atoms")
        require((self.terms < [2, ndim, len(self.features)]).all(), "a term")
        parents, rank = self._parents, np.append(np.argsort(self.order), -1)
        require((rank[parents] < rank[self.terms[:, 1:2]]).all(), "a term's axis")

    def _products(self, features: Ints, v: Floats) -> Floats:
        numbers, places = np.unique(features, return_inverse=True)
        atoms, places = self.atoms.values(numbers, v), places.reshape(features.shape)
        values = atoms[places[:, 0]]
        for factor in range(1, MOST_FACTORS):
            which = np.flatnonzero(features[:, factor])
            values[which] *= atoms[places[which, factor]]
        return values

    @cached_property
    def _matrix(self) -> Any:
        """From the features to every mean, and then every log scale."""
        ndim, (part, axis, feature) = len(self.origin), self.terms.T
        return sparse.csr_matrix((self.coefficients, (part * ndim + axis, feature)), (2 * ndim, len(self.features)))

    @property
    def _parents(self) -> Ints:
        """For each term, the axes that it reads, with `ndim` for none."""
        atoms, ndim = self.features[self.terms[:, 2]], len(self.origin)
        return np.where(atoms > 0, (atoms - 1) % ndim, ndim)

    @cached_property
    def _generations(self) -> list[Ints]:
        """Groups of axes that can be drawn together, once the groups before them are known."""
        ndim, parents = len(self.origin), self._parents
        depth = np.append(np.zeros(ndim, dtype=np.int64), -1)
        for axis in self.order:
            depth[axis] = 1 + depth[parents[self.terms[:, 1] == axis]].max(initial=-1)
        return [np.flatnonzero(depth == level) for level in range(depth.max() + 1)]

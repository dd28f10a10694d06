"""Triangular maps: given the earlier axes, each axis has a mean, a log scale and a bend of its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np
from scipy import special

from streaming_arrogance.base.arrays import LOG_2PI, Bools, Floats, Ints, log_diagonal_product, squared_norm
from streaming_arrogance.base.stored import require, stored
from streaming_arrogance.targets.fitting.bend import SHAPE_SIZE, bend, unbend
from streaming_arrogance.targets.fitting.least_squares import Gradients, Products
from streaming_arrogance.targets.triangular.features import KINDS, TABLE_GRID, FeatureValues, last_axis

MEAN, LOG_SCALE = range(2)


class Pass(NamedTuple):
    """A map applied to points. `backward` differentiates the log density by mean and log scale, and by the shapes."""

    log_density: Floats
    z: Floats
    v: Floats
    features: FeatureValues
    backward: Callable[[], tuple[Floats, Floats]]


@stored("triangular map")
@dataclass(frozen=True)
class TriangularMap:
    """v = frame @ (y - origin) orders or rotates the axes, and u = whiten @ v is what each conditional describes.

    A row of `terms` is (MEAN or LOG_SCALE, axis, feature), sorted. A rotated map also learns its frame.
    """

    origin: Annotated[Floats, "ndim"]
    frame: Annotated[Floats, "ndim ndim"]
    whiten: Annotated[Floats, "ndim ndim"]
    rotated: bool
    tables: Annotated[Floats, "2 ndim grid"]
    features: Annotated[Ints, "features 2"]
    terms: Annotated[Ints, "terms 3"]
    coefficients: Annotated[Floats, "terms"]
    bent_axes: Annotated[Ints, "bent <ndim"]
    shapes: Annotated[Floats, "bent 5"]

    @property
    def name(self) -> str:
        return "rotated triangular map" if self.rotated else "triangular map"

    @property
    def size(self) -> int:
        ndim = len(self.origin)
        return len(self.terms) + self.shapes.size + self.rotated * ndim * (ndim - 1)

    def coordinates(self, y: Floats) -> tuple[Floats, Floats]:
        v = self.frame @ (y - self.origin[:, None])
        return v, v if self.rotated else self.whiten @ v

    def run(self, y: Floats) -> Pass:
        v, u = self.coordinates(y)
        features = FeatureValues(self.features, self.tables, v, u)
        mean, log_scale = self._matrices() @ features.values
        inverse_scale = np.exp(-log_scale)
        t = (u - mean) * inverse_scale
        z = t.copy()
        z[self.bent_axes], log_slope, bend_gradients = bend(self.shapes, t[self.bent_axes])
        constant = np.linalg.slogdet(self.frame)[1] + log_diagonal_product(self.whiten) - len(z) * LOG_2PI / 2

        def backward() -> tuple[Floats, Floats]:
            by_t = -t
            by_t[self.bent_axes], by_shape = bend_gradients()
            return np.array([-by_t * inverse_scale, -by_t * t - 1]), by_shape

        log_density = constant - squared_norm(z) / 2 + log_slope.sum(axis=0) - log_scale.sum(axis=0)
        return Pass(log_density, z, v, features, backward)

    def latents(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        found = self.run(y)
        # Back in the parameters' order, the checks of one epoch reinforce those of the next.
        z = found.z if np.count_nonzero(self.frame) > len(y) else found.z[np.abs(self.frame).argmax(axis=0)]
        return found.log_density[None], z[None], squared_norm(z)[None]

    def squared_radius_at(self, tail: Floats) -> Floats:
        return np.asarray(special.chdtri(len(self.origin), tail))

    def sample(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        ndim, matrices = len(self.origin), self._matrices()
        z = rng.standard_normal((ndim, count))
        t, u, v, values = z.copy(), np.zeros_like(z), np.zeros_like(z), np.zeros((len(self.features), count))
        t[self.bent_axes] = unbend(self.shapes, z[self.bent_axes])
        for axis in range(ndim):
            ready = last_axis(self.features, ndim) == axis - 1
            values[ready] = FeatureValues(self.features[ready], self.tables, v, u).values
            mean, log_scale = matrices[:, axis] @ values
            u[axis] = mean + np.exp(log_scale) * t[axis]
            v[axis] = (u[axis] - self.whiten[axis, :axis] @ v[:axis]) / self.whiten[axis, axis]
        return self.origin[:, None] + np.linalg.inv(self.frame) @ v, squared_norm(z)

    def differentiate(self, y: Floats) -> tuple[Floats, Callable[[], Gradients]]:
        found = self.run(y)

        def gradients() -> Gradients:
            by_part, by_shape = found.backward()
            blocks: list[Products | Floats] = []
            for part in (MEAN, LOG_SCALE):
                _, axes, features = self.terms[self.terms[:, 0] == part].T
                used, columns = np.unique(features, return_inverse=True)
                blocks.append(Products(by_part[part], found.features.values[used], axes, columns))
            blocks.append(by_shape)
            if self.rotated:
                by_value = (self._matrices().transpose(0, 2, 1) @ by_part).sum(axis=0)
                by_v = found.features.pull_back(by_value) - by_part[MEAN]
                blocks.append(Products(by_v, found.v, *np.nonzero(1 - np.eye(len(by_v)))))
            return blocks

        return found.log_density, gradients

    def moved(self, step: Floats) -> TriangularMap:
        terms, shapes, mixing = np.split(step, [len(self.terms), len(self.terms) + self.shapes.size])
        change = np.eye(len(self.origin))
        if self.rotated:
            change[change == 0] = mixing
        return replace(
            self,
            frame=change @ self.frame,
            coefficients=self.coefficients + terms,
            shapes=self.shapes + shapes.reshape(-1, SHAPE_SIZE),
        )

    def check(self) -> None:
        ndim = len(self.origin)
        require(self.tables.shape[2] == len(TABLE_GRID) and (self.features < KINDS * ndim).all(), "a feature")
        require((self.terms < [2, ndim, len(self.features)]).all(), "a term")
        require((last_axis(self.features, ndim)[self.terms[:, 2]] < self.terms[:, 1]).all(), "a term's axis")

    def _matrices(self) -> Floats:
        matrices = np.zeros((2, len(self.origin), len(self.features)))
        matrices[tuple(self.terms.T)] = self.coefficients
        return matrices


def with_terms(base: TriangularMap, offered: Ints, chosen: Bools, coefficients: Floats) -> TriangularMap:
    """The map with these terms; both arrays are indexed (part, axis, offered feature)."""
    used = chosen.any(axis=(0, 1))
    terms = np.argwhere(chosen[:, :, used]).astype(np.int64)
    return replace(base, features=offered[used], terms=terms, coefficients=coefficients[chosen])

"""A dense map as `fitting.heights` adjusts it: the derivatives of its log density, and its steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from streaming_arrogance.base.arrays import Floats, Ints, squared_norm
from streaming_arrogance.targets.fitting.bend import SHAPE_SIZE, bend
from streaming_arrogance.targets.fitting.least_squares import Gradients, Products
from streaming_arrogance.targets.maps.density import LOG_SCALE, MEAN, TriangularMap, atoms_in, products
from streaming_arrogance.targets.maps.frame import Frame


class _Inputs(NamedTuple):
    """What the conditionals read at the points `y`. A step leaves it as it is, unless the frame turns."""

    y: Floats
    u: Floats
    atoms: Floats
    features: Floats


class AdjustableMap:
    def __init__(self, fitted: TriangularMap, inputs: _Inputs | None = None) -> None:
        self.map, self.frame, self._inputs = fitted, cast(Frame, fitted.basis), inputs

    @property
    def size(self) -> int:
        ndim = self.map.ndim
        return len(self.map.terms) + self.map.shapes.size + self.frame.rotated * ndim * (ndim - 1)

    def run(self, y: Floats) -> tuple[Floats, Callable[[], tuple[Floats, Floats]]]:
        """The log density up to a constant, and a function for its derivatives by mean and log scale, and by shape."""
        inputs, bent = self._read(y), self.map.bent_axes
        mean, log_scale = self._matrices() @ inputs.features
        inverse_scale = np.exp(-log_scale)
        t = (inputs.u - mean) * inverse_scale
        z = t.copy()
        z[bent], log_slope, bend_gradients = bend(self.map.shapes, t[bent])

        def backward() -> tuple[Floats, Floats]:
            by_t = -t
            by_t[bent], by_shape = bend_gradients()
            return np.array([-by_t * inverse_scale, -by_t * t - 1]), by_shape

        return self.frame.log_jacobian - squared_norm(z) / 2 + log_slope.sum(axis=0) - log_scale.sum(axis=0), backward

    def differentiate(self, y: Floats) -> tuple[Floats, Callable[[], Gradients]]:
        log_density, backward = self.run(y)

        def gradients() -> Gradients:
            inputs, (by_part, by_shape) = self._read(y), backward()
            blocks: list[Products | Floats] = []
            for part in (MEAN, LOG_SCALE):
                _, axes, features = self.map.terms[self.map.terms[:, 0] == part].T
                used, columns = np.unique(features, return_inverse=True)
                blocks.append(Products(by_part[part], inputs.features[used], axes, columns))
            blocks.append(by_shape)
            if self.frame.rotated:
                by_feature = (self._matrices().transpose(0, 2, 1) @ by_part).sum(axis=0)
                by_u = self._pulled_back(by_feature, inputs) - by_part[MEAN]
                blocks.append(Products(by_u, inputs.u, *np.nonzero(1 - np.eye(len(y)))))
            return blocks

        return log_density, gradients

    def moved(self, step: Floats) -> AdjustableMap:
        old, frame, inputs = self.map, self.frame, self._inputs
        terms, shapes, mixing = np.split(step, [len(old.terms), len(old.terms) + old.shapes.size])
        if frame.rotated:
            change = np.eye(old.ndim)
            change[change == 0] = mixing
            frame, inputs = replace(frame, matrix=change @ frame.matrix), None
        shapes = old.shapes + shapes.reshape(-1, SHAPE_SIZE)
        return AdjustableMap(replace(old, basis=frame, coefficients=old.coefficients + terms, shapes=shapes), inputs)

    def _read(self, y: Floats) -> _Inputs:
        if self._inputs is None or self._inputs.y is not y:
            u, (numbers, places) = self.frame.forward(y), atoms_in(self.map.features)
            atoms = self.frame.values(numbers, u)
            self._inputs = _Inputs(y, u, atoms, products(atoms, places))
        return self._inputs

    def _matrices(self) -> Floats:
        matrices = np.zeros((2, self.map.ndim, len(self.map.features)))
        matrices[tuple(self.map.terms.T)] = self.map.coefficients
        return matrices

    def _pulled_back(self, by_feature: Floats, inputs: _Inputs) -> Floats:
        """The chain rule, from the features to the coordinates."""
        numbers, places = atoms_in(self.map.features)
        first, second = places.T
        by_atom = _totals(first, by_feature * inputs.atoms[second], len(numbers))
        by_atom += _totals(second, by_feature * inputs.atoms[first], len(numbers))
        by_atom *= self.frame.values(numbers, inputs.u, derivative=True)
        return _totals((numbers - 1) % self.map.ndim, by_atom, self.map.ndim)


def _totals(owner: Ints, rows: Floats, count: int) -> Floats:
    return np.asarray(np.eye(count)[:, owner] @ rows)

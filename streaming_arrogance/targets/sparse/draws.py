"""A sample in the standardised form in which a sparse map is fitted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streaming_arrogance.base.arrays import Bools, Floats, Ints, batch_starts
from streaming_arrogance.targets.fitting.stepwise import NONE, sparse_regression
from streaming_arrogance.targets.maps.powers import Powers, fit_powers
from streaming_arrogance.targets.protocol import Sample

Singles = NDArray[np.float32]
Feature = tuple[int, ...]  # the sorted atoms of a product
Term = tuple[int, Feature]  # MEAN or LOG_SCALE, and the feature

_MOST_NEIGHBOURS = 64
_LEAST_GRADIENT_ROWS = 100
_DRAWS_PER_NEIGHBOUR = 8
_BATCHES, _MOST_SQUARE = 32, 9  # for the mixing of squares, clipped so that no outlier decides it


class Draws:
    """`gradient` is that of the log density by `v`. It is 0 where `known` is, and None if too few rows have one.

    Fitting an axis changes the gradients of the axes before it, in place. For a scale or a shape, the draws are worth
    `scale_worth` times their `effective` number: Hamiltonian samplers mix squares more slowly than positions.
    """

    def __init__(self, sample: Sample) -> None:
        self.weight, self.effective = sample.weight, sample.effective
        self.tolerance = sample.tolerance / len(sample.x)  # each axis's part
        self.basis = fit_powers(sample.x, self.weight)
        self.v = self.basis.forward(sample.x)
        self.gram = (self.v * self.weight) @ self.v.T
        self.scale_worth = min(_effective_for_squares(self.v, self.weight) / self.effective, 1.0)
        # Every atom's value and slope, by its number. Single precision halves the time of all that reads them.
        self._table, self.slopes = np.ones((2, 1 + Powers.KINDS * len(self.v), len(sample)), dtype=np.float32)
        for axis, values in enumerate(self.v):
            own = slice(1 + axis, None, len(self.v))
            self._table[own], self.slopes[own] = self.basis.of_axis(axis, values)
        self.single = self._table[1 : 1 + len(self.v)]
        self.gradient: Floats | None = None
        self.known: Floats = np.zeros(len(sample))
        if sample.gradient is not None:
            known = np.isfinite(sample.gradient).all(axis=0)
            if np.count_nonzero(known) >= _LEAST_GRADIENT_ROWS:
                self.gradient, self.known = (
                    np.where(known, sample.gradient, 0.0) * self.basis.spread[:, None],
                    np.where(known, 1.0, 0.0),
                )
                self._known_weight = self.weight * self.known / (self.weight @ self.known)
                self._known_gram = self.gram if known.all() else (self.v * self._known_weight) @ self.v.T
        # What the best of so many useless regressors gains by chance, as a share of the residual variance.
        self.chance = (2 * np.log(len(self.v)) + 3) / self.effective

    def neighbours(self, axis: int, allowed: Bools | None = None) -> Ints:
        """The axes on which this one depends linearly, among those allowed or else all the others.

        A normal's gradient is a row of its precision times the point, so it shows them with no sampling noise.
        """
        allowed = np.arange(len(self.v)) != axis if allowed is None else allowed
        most = int(min(_MOST_NEIGHBOURS, self.effective / _DRAWS_PER_NEIGHBOUR))
        if self.gradient is None:
            return sparse_regression(self.gram, self.gram[axis], 1.0, NONE, allowed, self.chance, most)
        weighted = self.gradient[axis] * self._known_weight
        cross, total = self.v @ weighted, float(self.gradient[axis] @ weighted)
        return sparse_regression(self._known_gram, cross, total, np.array([axis]), allowed, self.chance, most)

    def regression(self, axis: int, parents: Ints) -> tuple[Floats, Floats]:
        """The coefficients of this axis on those, and the residuals."""
        coefficients = np.linalg.solve(self.gram[np.ix_(parents, parents)], self.gram[axis, parents])
        return coefficients, self.v[axis] - coefficients @ self.v[parents]

    def atoms_of(self, axis: int) -> Singles:
        """Every kind of atom on this axis."""
        return self._table[1 + axis :: len(self.v)]

    def atom(self, kind: int, axis: int) -> int:
        return 1 + kind * len(self.v) + axis

    def axes_of(self, feature: Feature) -> list[int]:
        return [(atom - 1) % len(self.v) for atom in feature]

    def values(self, features: Sequence[Feature]) -> Floats:
        """Plain atoms keep all their digits, since they may cancel to leave a very tight conditional."""
        values = self.singles(features).astype(np.float64)
        for row, feature in zip(values, features, strict=True):
            if len(feature) == 1 and feature[0] <= len(self.v):
                row[:] = self.v[feature[0] - 1]
        return values

    def singles(self, features: Sequence[Feature]) -> Singles:
        values = self._table[[feature[0] if feature else 0 for feature in features]]
        for row, feature in zip(values, features, strict=True):
            for atom in feature[1:]:
                row *= self._table[atom]
        return values


def _effective_for_squares(v: Floats, weight: Floats) -> float:
    """By batch means, since a sample keeps each chain's draws together and in order."""
    squares = np.minimum(v * v, _MOST_SQUARE)
    squares -= (squares @ weight)[:, None]
    starts = batch_starts(len(weight), _BATCHES)
    sums = np.add.reduceat(squares * weight, starts, axis=1)
    return float(1 / np.median((sums**2).sum(axis=1) / (squares**2 @ weight)))

"""The functions of earlier axes on which a triangular map's means and log scales may depend.

A feature is the product of two atoms, and atom number kind * ndim + axis is one function of one axis. Atom 0 is 1.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from streaming_arrogance.arrays import Floats, Ints

CONSTANT, WHITENED, PLAIN, SQUARE, LEFT_HINGE, HINGE, RIGHT_HINGE, SIGMOID, LOG_SIZE, UNWARPED, LOG_DISTANCE = range(11)
KINDS = LOG_DISTANCE + 1
# Functions that undo a warp are interpolated on this grid.
TABLE_GRID = np.linspace(-8, 8, 257)

Function = Callable[[Floats], Floats]


def _hinge(knot: float, mean: float) -> tuple[Function, Function]:
    return lambda v: np.sqrt(1 + (v - knot) ** 2) - mean, lambda v: (v - knot) / np.sqrt(1 + (v - knot) ** 2)


# Each function, centred for a standard normal, and its derivative.
_FUNCTIONS: dict[int, tuple[Function, Function]] = {
    CONSTANT: (np.ones_like, np.zeros_like),
    WHITENED: (lambda v: v, np.ones_like),
    PLAIN: (lambda v: v, np.ones_like),
    SQUARE: (lambda v: v * v - 1, lambda v: 2 * v),
    LEFT_HINGE: _hinge(-1.5, 1.92),
    HINGE: _hinge(0.0, 1.35),
    RIGHT_HINGE: _hinge(1.5, 1.92),
    SIGMOID: (lambda v: v / np.sqrt(1 + v * v), lambda v: (1 + v * v) ** -1.5),
    LOG_SIZE: (lambda v: np.log(1 + v * v) - 0.53, lambda v: 2 * v / (1 + v * v)),
}


class FeatureValues:
    """Features at some points, given as plain (`v`) and whitened (`u`) coordinates."""

    def __init__(self, features: Ints, tables: Floats, v: Floats, u: Floats) -> None:
        numbers, places = np.unique(features, return_inverse=True)
        self._first, self._second = places.reshape(-1, 2).T
        self._kinds, self._axes = np.divmod(numbers, len(v))
        self._v = v
        self._atoms = np.empty((len(numbers), v.shape[1]))
        for kind in np.unique(self._kinds):
            chosen = self._kinds == kind
            axes = self._axes[chosen]
            if kind in _FUNCTIONS:
                self._atoms[chosen] = _FUNCTIONS[kind][0]((u if kind == WHITENED else v)[axes])
            else:
                self._atoms[chosen] = [np.interp(v[axis], TABLE_GRID, tables[kind - UNWARPED, axis]) for axis in axes]
        self.values: Floats = self._atoms[self._first]
        products = np.flatnonzero(features[:, 1])
        self.values[products] *= self._atoms[self._second[products]]

    def pull_back(self, by_value: Floats) -> Floats:
        """The chain rule from features to coordinates, for a map with no tables whose u equals its v."""
        pick = np.eye(len(self._atoms))
        by_atom = pick[:, self._first] @ (by_value * self._atoms[self._second])
        by_atom += pick[:, self._second] @ (by_value * self._atoms[self._first])
        for kind in np.unique(self._kinds):
            chosen = self._kinds == kind
            by_atom[chosen] *= _FUNCTIONS[kind][1](self._v[self._axes[chosen]])
        return np.asarray(np.eye(len(self._v))[:, self._axes] @ by_atom)


def last_axis(features: Ints, ndim: int) -> Ints:
    """The last axis that each feature reads: -1 for the constant."""
    return np.asarray(np.where(features < ndim, -1, features % ndim).max(axis=1))


def dictionary(ndim: int, tabled_axes: list[int]) -> Ints:
    """Every feature on offer. The constant comes first, then the whitened and the plain axes, then the squares."""
    kinds = range(WHITENED, UNWARPED) if ndim <= 40 else (WHITENED, PLAIN, SQUARE)
    atoms = [kind * ndim + axis for kind in kinds for axis in range(ndim)]
    atoms += [kind * ndim + axis for kind in range(max(kinds) + 1, UNWARPED) for axis in range(4)]
    atoms += [kind * ndim + axis for kind in (UNWARPED, LOG_DISTANCE) for axis in tabled_axes]
    plain = [PLAIN * ndim + axis for axis in range(ndim)]
    # The first axes drive the others, so only they enter products in every form.
    drivers = [atom for atom in atoms if atom % ndim < 2 and atom // ndim in (SQUARE, SIGMOID, HINGE, UNWARPED)]
    products = [(a, b) for a in plain[: ndim if ndim <= 16 else 2] for b in plain if b > a]
    products += [(a, b) for a in drivers for b in plain[:16]]
    return np.array([(0, 0), *((atom, 0) for atom in atoms), *products], dtype=np.int64)

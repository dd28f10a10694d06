"""The basis of a dense map: a linear frame, and atoms that suit bananas, funnels and walls.

An axis at a wall has two tables, which give its unwarped value and its log distance from the wall. Its ramps and steps
are functions of that log distance, so that they vanish as a power of it, as the pooling in a hierarchical model does.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from streaming_arrogance.base.arrays import Floats, Ints, log_diagonal_product, lower_inverse
from streaming_arrogance.base.stored import stored

CONSTANT, WHITENED, PLAIN, SQUARE, UNWARPED, LOG_DISTANCE, LOG_SIZE = range(-1, 6)
RAMPS, STEPS = (6, 7, 8), (9, 10, 11)
TABLE_GRID = np.linspace(-8, 8, 257)

_KNOTS = (-1.3, 0.0, 1.3)

Function = Callable[[Floats], Floats]


def _ramp(knot: float) -> tuple[Function, Function]:
    side = 1 if knot >= 0 else -1  # each rises towards its own tail

    def value(v: Floats) -> Floats:
        argument = 2 * side * (v - knot)
        return np.asarray(np.maximum(argument, 0) + np.log(1 + np.exp(-np.minimum(np.abs(argument), 40))))

    return value, lambda v: side + np.tanh(v - knot)


def _step(knot: float) -> tuple[Function, Function]:
    return lambda v: np.tanh(v - knot), lambda v: 1 - np.tanh(v - knot) ** 2


# Each function and its derivative; any kind that is not here is the identity.
_IDENTITY: tuple[Function, Function] = (lambda v: v, np.ones_like)
_FUNCTIONS: dict[int, tuple[Function, Function]] = {
    CONSTANT: (np.ones_like, np.zeros_like),
    SQUARE: (lambda v: v * v - 1, lambda v: 2 * v),
    LOG_SIZE: (lambda v: np.log(1 + v * v) - 0.5, lambda v: 2 * v / (1 + v * v)),
    **dict(zip(RAMPS, map(_ramp, _KNOTS), strict=True)),
    **dict(zip(STEPS, map(_step, _KNOTS), strict=True)),
}


@stored("frame")
@dataclass(frozen=True)
class Frame:
    """v = matrix @ (y - origin) orders or rotates the axes, and the map describes u = whiten @ v.

    All but the WHITENED atoms are functions of v. A `rotated` frame is fitted too, and has no tables or whitening.
    """

    KINDS = 12

    origin: Annotated[Floats, "ndim"]
    matrix: Annotated[Floats, "ndim ndim"]
    whiten: Annotated[Floats, "ndim ndim"]
    rotated: bool
    tables: Annotated[Floats, "2 ndim 257"]

    @property
    def name(self) -> str:
        return "rotated triangular map" if self.rotated else "triangular map"

    @property
    def order(self) -> Ints:
        return np.arange(len(self.origin))

    @property
    def by_parameter(self) -> Ints:
        """The axis that stands for each parameter, if the frame only reorders them."""
        return self.order if np.count_nonzero(self.matrix) > len(self.origin) else np.abs(self.matrix).argmax(axis=0)

    @cached_property
    def log_jacobian(self) -> float:
        return float(np.linalg.slogdet(self.matrix)[1] + log_diagonal_product(self.whiten))

    def forward(self, y: Floats) -> Floats:
        return (self.whiten @ self.matrix) @ (y - self.origin[:, None])

    def inverse(self, u: Floats) -> Floats:
        return np.asarray(self.origin[:, None] + (np.linalg.inv(self.matrix) @ self._unwhiten) @ u)

    def values(self, atoms: Ints, u: Floats, derivative: bool = False) -> Floats:
        """These atoms, (atoms, rows), at points `u`. A derivative is right only in a rotated frame."""
        kinds, axes = np.divmod(atoms - 1, len(u))
        needed, place = np.unique(axes, return_inverse=True)
        v = self._unwhiten[needed] @ u
        unwarped, distance = (
            _tabled(table[needed], v, place[wanted])
            for table, wanted in zip(self.tables, (kinds == UNWARPED, kinds >= LOG_DISTANCE), strict=True)
        )
        sources, found = {WHITENED: u[needed], UNWARPED: unwarped}, np.empty((len(atoms), u.shape[1]))
        for kind in set(kinds.tolist()):
            chosen, source = kinds == kind, sources.get(kind, distance if kind >= LOG_DISTANCE else v)
            found[chosen] = _FUNCTIONS.get(kind, _IDENTITY)[derivative](source[place[chosen]])
        return found

    @cached_property
    def _unwhiten(self) -> Floats:
        return lower_inverse(self.whiten)


def _tabled(table: Floats, v: Floats, wanted: Ints) -> Floats:
    """`v`, with those wanted rows that have a table sent through it."""
    rows = [row for row in set(wanted.tolist()) if table[row].any()]
    looked_up = v.copy() if rows else v
    for row in rows:
        looked_up[row] = np.interp(v[row], TABLE_GRID, table[row])
    return looked_up

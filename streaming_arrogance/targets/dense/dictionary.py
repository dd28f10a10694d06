"""The features among which a dense map's terms are chosen. Each is one atom of its frame, or a product of two."""

from __future__ import annotations

import numpy as np

from streaming_arrogance.base.arrays import Bools, Floats, Ints
from streaming_arrogance.targets.maps.density import TriangularMap, atoms_in, axes_read, products
from streaming_arrogance.targets.maps.frame import (
    LOG_DISTANCE,
    LOG_SIZE,
    PLAIN,
    RAMPS,
    SQUARE,
    STEPS,
    UNWARPED,
    WHITENED,
    Frame,
)

_MOST_CROSSED, _MOST_CURVED, _DRIVERS = 16, 40, 3


class Dictionary:
    """Every feature on offer, the constant first. The first axes drive the others, so they get the most forms.

    `last` is the last axis that each reads, or -1. A `gentle` one grows at most linearly: in a log scale, any other
    would explode just past the training draws.
    """

    def __init__(self, frame: Frame) -> None:
        ndim, tabled_axes = len(frame.origin), np.flatnonzero(frame.tables[1].any(axis=1)).tolist()

        def atoms(kinds: tuple[int, ...], axes: range | list[int]) -> list[int]:
            return [1 + kind * ndim + axis for kind in kinds for axis in axes if axis < ndim - 1]

        singles = atoms((WHITENED, PLAIN, SQUARE), range(ndim)) + atoms((UNWARPED, LOG_DISTANCE), tabled_axes)
        singles += atoms((LOG_SIZE, *RAMPS, *STEPS), range(ndim if ndim <= _MOST_CURVED else _DRIVERS))
        plain = atoms((PLAIN,), range(ndim))
        drivers = atoms((SQUARE, *STEPS), range(_DRIVERS)) + atoms((UNWARPED,), tabled_axes[:_DRIVERS])
        pairs = [(a, b) for a in plain[: ndim if ndim <= _MOST_CROSSED else _DRIVERS] for b in plain if b > a]
        pairs += [(a, b) for a in drivers for b in plain[:_MOST_CROSSED]]
        self.features = np.array([(0, 0), *((atom, 0) for atom in singles), *pairs], dtype=np.int64)
        self.kind, self.first = np.divmod(self.features[:, 0] - 1, ndim)
        self.single, self.last = self.features[:, 1] == 0, axes_read(self.features, ndim).max(axis=1)
        self.gentle = self.single & (self.kind != SQUARE) & (self.kind != UNWARPED)

    def map(self, frame: Frame, chosen: Bools, coefficients: Floats, bent_axes: Ints, shapes: Floats) -> TriangularMap:
        """`chosen` and `coefficients` are indexed (part, axis, feature)."""
        used = chosen.any(axis=(0, 1))
        terms = np.argwhere(chosen[:, :, used]).astype(np.int64)
        return TriangularMap(frame, self.features[used], terms, coefficients[chosen], bent_axes, shapes)


def feature_values(frame: Frame, features: Ints, u: Floats) -> Floats:
    atoms, places = atoms_in(features)
    return products(frame.values(atoms, u), places)

"""Compares how far a target reaches with how far the draws do. Mass where no draw ever goes has crossed a wall.

Walls are sought along each parameter and along the usual joint constraints: an order, or a limit on a sum. Arrays
here list every direction and then its opposite.
"""

from __future__ import annotations

from functools import cache
from itertools import combinations

import numpy as np

from streaming_arrogance.arrays import Floats, Ints
from streaming_arrogance.targets.protocol import Target

TAIL_MASSES = 2.0 ** (-np.arange(2, 23) / 2)
_MOST_PAIRED = 10


def directions(ndim: int) -> int:
    return 2 * (ndim + len(_pairs(ndim)) + (ndim > 2))


def reach(x: Floats) -> Floats:
    along = _project(x)
    return np.concatenate([along.max(axis=1), -along.min(axis=1)])


def extend_along_axes(extent: Floats, x: Floats) -> None:
    """The cheap part of `reach`, for every block."""
    forward, backward = extent.reshape(2, -1)[:, : len(x)]
    np.maximum(forward, x.max(axis=1), out=forward)
    np.maximum(backward, -x.min(axis=1), out=backward)


def outskirts(target: Target, rng: np.random.Generator, count: int) -> Floats:
    """For each direction, the points beyond which the target has each of TAIL_MASSES."""
    along = np.sort(_project(target.sample(rng, count)), axis=1)
    rank = (TAIL_MASSES * along.shape[1]).astype(np.int64)
    points = np.vstack([along[:, -1 - rank], -along[:, rank]])
    return np.where(rank >= 3, points, -np.inf)


def mass_beyond(points: Floats, extent: Floats) -> Floats:
    return np.asarray(np.where(points > extent[:, None], TAIL_MASSES, 0.0).max(axis=-1))


def describe(direction: int, extent: Floats, names: tuple[str, ...]) -> tuple[str, bool, float]:
    """The quantity, whether the wall is above it, and the roundest number just past the farthest draw."""
    half, ndim = len(extent) // 2, len(names)
    which, upper = direction % half, direction < half
    if which < ndim:
        quantity = repr(names[which])
    elif which - ndim < len(_pairs(ndim)):
        first, second, sign = _pairs(ndim)[which - ndim]
        quantity = f"{names[first]!r} {'+' if sign > 0 else '-'} {names[second]!r}"
    else:
        quantity = "the sum of all parameters"
    wall, slack = extent[direction], 0.01 * (extent[which] + extent[which + half])
    if 0 < slack < np.inf:
        units = 10.0 ** (np.floor(np.log10(slack)) + np.array([16, 3, 2, 1, 0]))
        rounded = np.ceil(wall / units) * units
        wall = rounded[np.argmax(rounded <= wall + slack)]
    return quantity, upper, float(wall if upper else -wall) + 0.0


@cache
def _pairs(ndim: int) -> Ints:
    """Rows of (first axis, second axis, sign)."""
    if ndim > _MOST_PAIRED:
        pairs = [(axis, axis + 1, -1) for axis in range(min(ndim - 1, 200))]
    else:
        pairs = [(first, second, sign) for sign in (-1, 1) for first, second in combinations(range(ndim), 2)]
    return np.array(pairs, dtype=np.int64).reshape(-1, 3)


def _project(x: Floats) -> Floats:
    pairs = [x[first] + x[second] if sign > 0 else x[first] - x[second] for first, second, sign in _pairs(len(x))]
    return np.vstack([x, *pairs, *([x.sum(axis=0)] if len(x) > 2 else [])])

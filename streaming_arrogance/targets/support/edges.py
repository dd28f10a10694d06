"""Compares how far a target reaches with how far the draws do. Mass where no draw ever goes has crossed a wall.

Walls are sought along each parameter and along the usual joint constraints: an order, or a limit on a sum. Arrays
here list every direction and then its opposite.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np

from streaming_arrogance.base.arrays import Bools, Floats, Ints

TAIL_MASSES = 2.0 ** (-np.arange(2, 23) / 2)
_MOST_PAIRED = 10
_CROWDED = 0.6  # a flat edge gives 0.1 and a normal tail about 1.2
_CLOSE = 0.01  # of the range of the draws
_OUTERMOST, _BEHIND = 30, 300  # the ranks between which crowding is measured, unless there are too few draws
# A target gives three draws for each of the chain's: at least so many, and at most so many, or as memory allows.
_LEAST_OWN, _USUAL_OWN, _MOST_OWN, _CHEAP_VALUES, _MOST_VALUES = 512, 8192, 32_768, 2**16, 2**21
_MOST_NEIGHBOURING_PAIRS = 200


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


def beyond(x: Floats, extent: Floats) -> tuple[Ints, Ints]:
    """Each direction and draw for which the draw lies past `extent`."""
    along, (forward, backward) = _project(x), extent.reshape(2, -1, 1)
    direction, draw = np.divmod(np.flatnonzero(np.vstack([along > forward, along < -backward])), x.shape[1])
    return direction, draw


def is_undeclared_wall(x: Floats, low: Floats, high: Floats) -> Bools:
    """Which directions are single parameters whose draws crowd up against an extreme, with no bound there."""
    ordered = np.sort(x, axis=1)
    found = np.zeros((2, directions(len(x)) // 2), dtype=bool)
    for side, (values, bound) in enumerate(((ordered[:, ::-1], high), (ordered, low))):
        crowded, inner = _crowding(values)
        found[side, : len(x)] = crowded & (np.abs(bound - values[:, 0]) > inner)
    return found.ravel()


def sharp_edges(x: Floats, among: Bools) -> Ints:
    """Those of these directions in which the draws crowd up against their extreme."""
    ways, half = np.flatnonzero(among), len(among) // 2
    if not len(ways):
        return ways
    along = _project(x[:, np.unique(x[0], return_index=True)[1]])[ways % half]
    return ways[_crowding(np.sort(along * np.where(ways < half, -1, 1)[:, None], axis=1))[0]]


def _crowding(from_the_edge: Floats) -> tuple[Bools, Floats]:
    """Whether the outermost draws span far less than ten times as many behind them do, and the latter's span."""
    count = from_the_edge.shape[1]
    outermost, near, far = from_the_edge[:, [0, min(_OUTERMOST, count // 30), min(_BEHIND, count // 3)]].T
    return np.abs(near - outermost) < _CROWDED * np.abs(far - near), np.abs(far - near)


def is_at_bound(extent: Floats, low: Floats, high: Floats) -> Bools:
    """Which directions are single parameters whose draws come close to a declared bound."""
    found = np.zeros((2, len(extent) // 2), dtype=bool)
    own = extent.reshape(2, -1)[:, : len(low)]
    found[:, : len(low)] = np.array([high, -low]) - own < _CLOSE * own.sum(axis=0)
    return found.ravel()


def sample_size(effective: float, ndim: int) -> int:
    """Enough draws from a target to see any mass that this many draws of the chain could show to be missing."""
    most = min(max(_USUAL_OWN, _CHEAP_VALUES // ndim), _MOST_OWN, _MOST_VALUES // ndim)
    return int(np.clip(3 * effective, _LEAST_OWN, most))


def outskirts(own: Floats) -> Floats:
    """For each direction, the points beyond which a target with these draws has at least each of TAIL_MASSES."""
    along = np.sort(_project(own), axis=1)
    expected = TAIL_MASSES * along.shape[1]
    # With a margin for the luck of these draws.
    rank = np.minimum(expected + 2 * np.sqrt(expected) + 3, along.shape[1] - 1).astype(np.int64)
    return np.vstack([along[:, -1 - rank], -along[:, rank]])


def mass_beyond(targets: Sequence[Floats], extent: Floats) -> Floats:
    """By target and direction, from each target's `outskirts`."""
    mass = np.zeros((len(targets), len(extent)))
    some = np.array([points[:, -1] for points in targets]) > extent  # the farthest point; usually none is past
    for target in np.flatnonzero(some.any(axis=1)).tolist():
        ways = some[target]
        mass[target, ways] = ((targets[target][ways] > extent[ways, None]) * TAIL_MASSES).max(axis=1)
    return mass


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
    wall, slack = extent[direction], _CLOSE * (extent[which] + extent[which + half])
    if 0 < slack < np.inf:
        units = 10.0 ** (np.floor(np.log10(slack)) + np.array([16, 3, 2, 1, 0]))
        rounded = np.ceil(wall / units) * units
        wall = rounded[np.argmax(rounded <= wall + slack)]
    return quantity, upper, float(wall if upper else -wall) + 0.0


@cache
def _pairs(ndim: int) -> Ints:
    """Rows of (first axis, second axis, sign)."""
    if ndim > _MOST_PAIRED:
        pairs = [(axis, axis + 1, -1) for axis in range(min(ndim - 1, _MOST_NEIGHBOURING_PAIRS))]
    else:
        pairs = [(first, second, sign) for sign in (-1, 1) for first, second in combinations(range(ndim), 2)]
    return np.array(pairs, dtype=np.int64).reshape(-1, 3)


def _project(x: Floats) -> Floats:
    along = np.empty((directions(len(x)) // 2, x.shape[1]))
    along[: len(x)] = x
    for row, (first, second, sign) in zip(along[len(x) :], _pairs(len(x)).tolist(), strict=False):
        (np.add if sign > 0 else np.subtract)(x[first], x[second], out=row)
    if len(x) > 2:
        along[-1] = x.sum(axis=0)
    return along

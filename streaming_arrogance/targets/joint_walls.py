"""Confines a target to an order or a simplex, the two common limits that bounds cannot declare.

A confined target is normalised whether or not the posterior ends at the wall, so a wrong guess costs only precision.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from scipy import special

from streaming_arrogance.arrays import Bools, Floats, Ints, evenly
from streaming_arrogance.codec import require
from streaming_arrogance.targets.protocol import Sample
from streaming_arrogance.targets.warp import Warp, fit_warp

# A wall is suspected where no draw crosses it, though a normal with their mean and spread would this many times.
# A fraction is enough, since the target will meet many more draws than it was fitted to.
_LEAST_CROSSINGS = 0.25
_EVIDENT_CROSSINGS = 10
_MOST_COLUMNS_APART = 8
_ROUNDING = 1e-5  # a sum of shares that were saved as text may pass 1 by this much


class _Link(NamedTuple):
    other: int
    crossings: float
    whole: float = 1.0


@dataclass(frozen=True)
class JointWalls:
    """Rows of `orders` are (axis, the axis just below it), from the lowest up.

    Rows of `shares` are (axis, the share before it, or itself for the first), in turn.
    A share is its parameter over its `whole`. `crossings` is how many draws each axis's wall has kept back.
    """

    low: Annotated[Floats, "ndim"]
    high: Annotated[Floats, "ndim"]
    orders: Annotated[Ints, "orders 2 <ndim"]
    shares: Annotated[Ints, "shares 2 <ndim"]
    whole: Annotated[Floats, "ndim"]
    crossings: Annotated[Floats, "ndim"]

    def forward(self, x: Floats) -> tuple[Floats, Floats]:
        """Each walled parameter becomes its place in the room that the others leave it. Also the log Jacobian."""
        t, log_jacobian = x.copy(), np.zeros(x.shape[1])
        for axis, floor, unit in self._rooms(x):
            t[axis] = (x[axis] - floor) / unit
            log_jacobian -= np.log(np.abs(unit))
        return t, log_jacobian

    def inverse(self, t: Floats) -> Floats:
        x = t.copy()
        for axis, floor, unit in self._rooms(x):
            x[axis] = floor + unit * t[axis]
        return x

    def box(self) -> tuple[Floats, Floats]:
        """The bounds after `forward`."""
        low, high, ordered, shared = self.low.copy(), self.high.copy(), self.orders[:, 0], self.shares[:, 0]
        low[ordered], high[ordered] = 0, np.where(np.isfinite(high[ordered]), 1, np.inf)
        low[shared], high[shared] = 0, 1
        return low, high

    def excludes(self, x: Floats) -> Bools:
        t, (low, high) = self.forward(x)[0], self.box()
        return np.asarray(((t < low[:, None]) | (t > high[:, None])).any(axis=0))

    def evident(self, names: tuple[str, ...]) -> tuple[list[str], list[str]]:
        """The limits on sums, and the orders, that chance does not explain."""
        sums: list[list[str]] = []
        for axis, before in self.shares.tolist():
            if self.crossings[axis] > _EVIDENT_CROSSINGS:
                if axis == before or not sums:
                    sums.append([])
                sums[-1].append(repr(names[axis]) + ("" if self.whole[axis] == 1 else f"/{self.whole[axis]:g}"))
        return (
            [" + ".join(terms if len(terms) < 5 else [terms[0], "...", terms[-1]]) + " < 1" for terms in sums],
            [
                f"{names[below]!r} < {names[axis]!r}"
                for axis, below in self.orders.tolist()
                if self.crossings[axis] > _EVIDENT_CROSSINGS
            ],
        )

    def check(self) -> None:
        walled = np.append(self.orders[:, 0], self.shares[:, 0])
        require(len(np.unique(walled)) == len(walled), "a joint wall")
        require(np.isfinite(self.whole).all() and self.whole.all(), "a share's whole")

    def _rooms(self, x: Floats) -> Iterator[tuple[int, Floats | float, Floats | float]]:
        """Each depends only on parameters that came before it, so `x` may be filled in along the way."""
        left = np.ones(x.shape[1])
        for axis, before in self.shares.tolist():
            left = np.ones(x.shape[1]) if before == axis else left - x[before] / self.whole[before]
            most = (self.low[axis] + self.high[axis]) / self.whole[axis]  # one bound is 0
            yield axis, 0.0, self.whole[axis] * np.minimum(left, most)
        for axis, below in self.orders.tolist():
            floor = np.maximum(x[below], self.low[axis])
            yield axis, floor, self.high[axis] - floor if np.isfinite(self.high[axis]) else 1.0


@dataclass(frozen=True)
class JointWarp:
    """Straightens the joint walls into a box, which `inner` then warps like any other."""

    walls: JointWalls
    inner: Warp

    @property
    def low(self) -> Floats:
        return self.walls.low

    @property
    def high(self) -> Floats:
        return self.walls.high

    def forward(self, x: Floats) -> tuple[Floats, Floats]:
        t, log_jacobian = self.walls.forward(x)
        y, inner_log_jacobian = self.inner.forward(t)
        return y, log_jacobian + inner_log_jacobian

    def inverse(self, y: Floats) -> Floats:
        return self.walls.inverse(self.inner.inverse(y))


def find_joint_walls(x: Floats, effective: float, low: Floats, high: Floats) -> JointWalls | None:
    # A correlated chain explores its extremes better than its effective size says.
    tries = float(np.sqrt(x.shape[1] * effective))
    shares = _find_shares(x, tries, low, high)
    orders = _find_orders(x, tries, high, list(shares))
    if not shares and not orders:
        return None
    whole, crossings = np.ones(len(x)), np.zeros(len(x))
    for axis, link in (orders | shares).items():
        whole[axis], crossings[axis] = link.whole, link.crossings
    return JointWalls(low, high, _as_rows(orders), _as_rows(shares), whole, crossings)


def fit_joint_warp(sample: Sample, walls: JointWalls) -> JointWarp:
    return JointWarp(walls, fit_warp(sample.moved(*walls.forward(sample.x)), *walls.box()))


def _as_rows(links: dict[int, _Link]) -> Ints:
    return np.array([(axis, link.other) for axis, link in links.items()], dtype=np.int64).reshape(-1, 2)


def _crossings(room: Floats, tries: float) -> float:
    """How many of these independent draws would find no room, were it normal."""
    return float(tries * special.ndtr(-room.mean() / room.std()))


def _find_shares(x: Floats, tries: float, low: Floats, high: Floats) -> dict[int, _Link]:
    """Parameters with a bound at 0, taken as shares of their other bound, or else of 1."""
    far = np.where(low == 0, high, low)
    scaled = ((low == 0) | (high == 0)) & np.isfinite(far)
    plain = (low == 0) & (x.max(axis=1) <= 1)
    groups = [(scaled, far), *((plain & (high == top), np.ones(len(x))) for top in np.unique(high[plain]) if top != 1)]
    links: dict[int, _Link] = {}
    for members, whole in groups:
        axes = np.setdiff1d(np.flatnonzero(members), list(links))
        most = far[axes] / whole[axes]
        for crossings, start, end in _runs_up_against_one(x[axes] / whole[axes, None], tries):
            run = axes[start:end].tolist()
            if links.keys().isdisjoint(run) and most[start:end].sum() > 1:  # or else the bounds alone keep the sum down
                for before, axis in pairwise([run[0], *run]):
                    links[axis] = _Link(before, crossings, whole[axis])
    return links


def _runs_up_against_one(shares: Floats, tries: float) -> list[tuple[float, int, int]]:
    """The crossings, start and end of consecutive rows whose sum nears 1 and never passes it, the clearest first."""
    totals = np.vstack([np.zeros(shares.shape[1]), np.cumsum(shares, axis=0)])
    runs, end = [], 0
    for start in range(len(shares) - 1):
        while end < len(shares) and (totals[end + 1] - totals[start]).max() <= 1 + _ROUNDING:
            end += 1
        # Among many runs some stop just short of 1 by luck.
        least = _LEAST_CROSSINGS if end - start == len(shares) else np.log1p(len(shares))
        if end - start > 1 and (crossings := _crossings(1 - totals[end] + totals[start], tries)) > least:
            runs.append((crossings, start, end))
    return sorted(runs, reverse=True)


def _find_orders(x: Floats, tries: float, high: Floats, shares: list[int]) -> dict[int, _Link]:
    """Nearby columns whose ranges overlap, yet never change places."""
    few = x[:, evenly(x.shape[1], 64)]
    free = np.ones(len(x), dtype=bool)
    free[shares] = False
    apart = np.abs(np.subtract.outer(np.arange(len(x)), np.arange(len(x))))
    # The upper one must always have room above the lower.
    possible = (apart > 0) & (apart <= _MOST_COLUMNS_APART) & np.outer(free, free) & np.greater_equal.outer(high, high)
    pairs = np.argwhere(possible & np.less.outer(x.min(axis=1), x.max(axis=1)))
    found, any_stands_out = [], False
    for axis, below in pairs[(few[pairs[:, 0]] >= few[pairs[:, 1]]).all(axis=1)].tolist():
        if (gap := x[axis] - x[below]).min() >= 0:
            # A skewed gap is no sign of a wall if the two would keep their order even when paired at random.
            by_chance = tries * np.searchsorted(np.sort(x[axis]), np.sort(x[below])).mean() / len(gap)
            crossings = min(_crossings(gap, tries), 2 * by_chance)
            # Among many pairs some keep their order by luck, and real orders are mostly between neighbours.
            stands_out = crossings > np.log1p(len(x) * apart[axis, below] ** 2 / 6)
            any_stands_out |= stands_out
            if stands_out or (apart[axis, below] == 1 and crossings > _LEAST_CROSSINGS):
                found.append((x[axis].mean(), gap.mean(), axis, _Link(below, crossings)))
    nearest: dict[int, _Link] = {}
    for *_, axis, link in sorted(found) if any_stands_out else []:
        nearest.setdefault(axis, link)
    return nearest

"""Confines a target to an order or a simplex, the two common limits that bounds cannot declare.

A confined target is normalised whether or not the posterior ends at the wall, so a wrong guess costs only precision.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from streaming_arrogance.base.arrays import Bools, Floats, Ints
from streaming_arrogance.base.stored import require, stored

_EVIDENT_CROSSINGS = 10


@stored("joint walls")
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

"""The basis of a sparse map: the standardised parameters in some order, and atoms that are powers of them.

With v the standardised axis, the kinds of atom are v itself; w, which is v after the Box-Cox power that removes its
skew, so that the log of a scale turns back into a power of that scale; and three polynomials in a squashed w, of
degrees two to four. All but v are orthonormal on the training draws, which lets terms be screened one by one.
Beyond the range of those draws every atom goes straight on, so any sum of them keeps the slope that it had at the edge.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from streaming_arrogance.base.arrays import Floats, Ints, inverse_root
from streaming_arrogance.base.numerics import FitError
from streaming_arrogance.base.stored import require, stored

PLAIN, UNSKEWED = 0, 1

_POWERS = np.linspace(-1.5, 1.5, 20)  # without 0
_LEAST_SKEW = 0.25
_SQUASH = 5.0  # polynomials level off about this many deviations out, so that no outlying draw dominates them
_MOST_EXPONENT = 10.0


@stored("powers")
@dataclass(frozen=True)
class Powers:
    """w = (expm1(power · v) / power - centre) / scale. `mixing` weighs 1, w and the 2nd to 4th powers of squashed w."""

    KINDS = 5
    name = "sparse map"

    origin: Annotated[Floats, "axes"]
    spread: Annotated[Floats, "axes"]
    order: Annotated[Ints, "axes <axes"]
    power: Annotated[Floats, "axes"]
    centre: Annotated[Floats, "axes"]
    scale: Annotated[Floats, "axes"]
    mixing: Annotated[Floats, "axes 3 5"]
    ends: Annotated[Floats, "axes 2"]

    @property
    def by_parameter(self) -> slice:
        return slice(None)

    @property
    def log_jacobian(self) -> float:
        return float(-np.log(self.spread).sum())

    def forward(self, y: Floats) -> Floats:
        return (y - self.origin[:, None]) / self.spread[:, None]

    def inverse(self, v: Floats) -> Floats:
        return self.origin[:, None] + self.spread[:, None] * v

    def check(self) -> None:
        require(len(np.unique(self.order)) == len(self.order), "the order of the axes")

    def values(self, numbers: Ints, v: Floats) -> Floats:
        """These atoms, (atoms, rows), at points `v`."""
        kind, axis = np.divmod(numbers - 1, len(v))
        found = v[axis]
        found[numbers == 0] = 1.0
        curved = np.flatnonzero(kind > PLAIN)
        if len(curved):
            axes, place = np.unique(axis[curved], return_inverse=True)
            inside = v[axes].clip(self.ends[axes, :1], self.ends[axes, 1:])
            basis, beyond = _basis(self._unskewed(axes, inside)[0]), v[axes] - inside
            every = np.concatenate([basis[:, 1:2], self.mixing[axes] @ basis], axis=1)
            which, row = np.nonzero(beyond)
            every[which, :, row] += (
                self._slopes_at_ends[axes[which], :, (beyond[which, row] > 0) * 1] * beyond[which, row, None]
            )
            found[curved] = every[place, kind[curved] - 1]
        return found

    def of_axis(self, axis: int, v: Floats) -> tuple[Floats, Floats]:
        """Every kind on one axis within its ends, (KINDS, rows), and its derivative by v."""
        w, slope = self._unskewed(np.array([axis]), v[None])
        basis, u = _basis(w)[0], _SQUASH * np.tanh(w[0] / _SQUASH)
        by_w = np.array([2 * u, 3 * u * u, 4 * u * u * u]) * (1 - (u / _SQUASH) ** 2)
        by_w = self.mixing[axis, :, 1:2] + self.mixing[axis, :, 2:] @ by_w
        return np.vstack([v, w, self.mixing[axis] @ basis]), np.vstack([np.ones(len(v)), slope, by_w * slope])

    @cached_property
    def _slopes_at_ends(self) -> Floats:
        return np.array([self.of_axis(axis, ends)[1][UNSKEWED:] for axis, ends in enumerate(self.ends)])

    def _unskewed(self, axes: Ints, v: Floats) -> tuple[Floats, Floats]:
        powered, slope = _box_cox(self.power[axes, None], v)
        return (powered - self.centre[axes, None]) / self.scale[axes, None], slope / self.scale[axes, None]


def fit_powers(y: Floats, weight: Floats) -> Powers:
    """In the parameters' own order."""
    origin = y @ weight
    spread = np.sqrt((y - origin[:, None]) ** 2 @ weight)
    if not np.isfinite(v := (y - origin[:, None]) / spread[:, None]).all():
        raise FitError("an axis has no spread")
    power, centre, scale, mixing = *np.zeros((3, len(v))), np.zeros((len(v), 3, 5))
    for axis, values in enumerate(v):
        if abs(_skew(values[None], weight)[0]) > _LEAST_SKEW:
            power[axis] = _POWERS[np.abs(_skew(_box_cox(_POWERS[:, None], values)[0], weight)).argmin()]
        powered = _box_cox(power[axis : axis + 1], values)[0]
        centre[axis] = powered @ weight
        scale[axis] = np.sqrt((powered - centre[axis]) ** 2 @ weight)
        basis = _basis((powered[None] - centre[axis]) / scale[axis])[0]
        mixing[axis] = inverse_root((basis * weight) @ basis.T + 1e-9 * np.eye(5))[2:]
    ends = np.column_stack([v.min(axis=1), v.max(axis=1)])
    return Powers(origin, spread, np.arange(len(v)), power, centre, scale, mixing, ends)


def _box_cox(power: Floats, v: Floats) -> tuple[Floats, Floats]:
    """expm1(power · v) / power, and its slope."""
    grown = np.expm1(np.minimum(power * v, _MOST_EXPONENT))
    return np.where(power == 0, v, grown / np.where(power == 0, 1.0, power)), grown + 1


def _basis(w: Floats) -> Floats:
    u = _SQUASH * np.tanh(w / _SQUASH)
    square = u * u
    return np.stack([np.ones_like(w), w, square, square * u, square * square], axis=1)


def _skew(values: Floats, weight: Floats) -> Floats:
    offset = values - (values @ weight)[:, None]
    square = offset * offset
    return np.asarray((square * offset) @ weight / (square @ weight) ** 1.5)

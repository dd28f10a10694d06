"""Cuts each periodic parameter open where the draws are fewest, so that a peak across its ends becomes one peak.

Targets are fitted and scored in the opened coordinates, in which such a parameter runs from its seam for one period.
The shift has no Jacobian.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np

from streaming_arrogance.base.arrays import Floats, shares
from streaming_arrogance.base.settings import Settings
from streaming_arrogance.base.stored import stored
from streaming_arrogance.stream.rows import Rows

_PLACES = 64
_CONCENTRATION = 8  # of the von Mises kernel that measures how crowded a place is: about a twentieth of a period wide
# A seam moves only when it is clearly more crowded than the best place, since a move discards the target.
_CLEARLY_MORE, _NEGLIGIBLE = 2.0, 1e-5


@stored("seams")
@dataclass(frozen=True)
class Seams:
    """`places` has an entry for each periodic parameter, or none while every seam is at the bounds."""

    places: Annotated[Floats, "periodic"] = field(default_factory=lambda: np.zeros(0))

    def opened(self, settings: Settings) -> Settings:
        """The settings, with the bounds of the opened coordinates."""
        if not len(self.places):
            return settings
        bounds = list(settings.bounds)
        for axis, seam in zip(settings.periodic_axes, self.places.tolist(), strict=True):
            bounds[axis] = seam, seam + (bounds[axis][1] - bounds[axis][0])
        return replace(settings, bounds=tuple(bounds))

    def open(self, settings: Settings, x: Floats) -> Floats:
        if not len(self.places):
            return x
        axes, x = settings.periodic_axes, x.copy()
        x[axes] += (x[axes] < self.places[:, None]) * (settings.high - settings.low)[axes, None]
        return x

    def open_rows(self, settings: Settings, rows: Rows) -> Rows:
        return replace(rows, x=self.open(settings, rows.x)) if len(self.places) else rows

    def close(self, settings: Settings, x: Floats) -> Floats:
        """Back inside the declared bounds."""
        axes, x = settings.periodic_axes, x.copy()
        low, high = settings.low[axes, None], settings.high[axes, None]
        x[axes] = np.clip(x[axes] - (x[axes] > high) * (high - low), low, high)
        return x

    def suited_to(self, settings: Settings, rows: Rows) -> Seams:
        """These very seams, unless one runs through a crowd of the draws."""
        axes, weight = settings.periodic_axes, shares(rows.weight)
        present = self.places if len(self.places) else settings.low[axes]
        places = present.copy()
        for number, axis in enumerate(axes):
            low, period = settings.low[axis], settings.high[axis] - settings.low[axis]
            options = np.append(present[number], low + period * np.arange(_PLACES) / _PLACES)
            angle = 2 * np.pi * np.subtract.outer(options, rows.x[axis]) / period
            crowding = np.exp(_CONCENTRATION * (np.cos(angle) - 1)) @ weight
            if crowding[0] > _CLEARLY_MORE * crowding.min() + _NEGLIGIBLE:
                places[number] = options[crowding.argmin()]
        return self if np.array_equal(places, present) else Seams(places)

"""Mass that the targets put where the chains do not go. It makes log Z too high, and no variance can show it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streaming_arrogance import edges, messages
from streaming_arrogance.ledger import Ledger
from streaming_arrogance.reservoir import USUAL_CAPACITY
from streaming_arrogance.result import Caveat
from streaming_arrogance.settings import Settings

_FALSE_ALARM_CHANCE = 0.001
_MOST_WALLS_NAMED = 6
# A user cannot declare a joint wall, so a slight crossing of one only widens the error.
_SLIGHT_CROSSING = 0.005


class Leaks(NamedTuple):
    """`allowance` is added in quadrature to the error of log Z."""

    allowance: float
    walls: list[Caveat]


def find_leaks(ledger: Ledger, settings: Settings) -> Leaks:
    epochs, latest = ledger.epochs, ledger.epochs[-1]
    reach = np.max([epoch.reach for epoch in epochs], axis=0)
    mass = ledger.epoch_share @ edges.mass_beyond([epoch.outskirts for epoch in epochs], reach)
    joint = np.arange(len(reach)) % (len(reach) // 2) >= settings.ndim
    effective = latest.effective_before * np.where(joint, 1.0, 1 + latest.sums.count / max(latest.first_index, 1))
    # The chance that no draw enters a region is exp(-mass * effective).
    crossed = mass * effective > np.log(len(reach) / _FALSE_ALARM_CHANCE)
    # An earlier target is no safer than a later one: its leak was only harder to see.
    foreseen, void = (
        float(ledger.epoch_share @ np.maximum.accumulate(masses[::-1])[::-1])
        for masses in ([epoch.leak for epoch in epochs], [epoch.void for epoch in epochs])
    )
    # A correlated chain explores its extremes better than its effective size says, and a leak starts before the last
    # draw. So the error allows for a crossing well before it is certain enough to name.
    exploring = effective * np.sqrt(max(min(latest.first_index, USUAL_CAPACITY) / latest.effective_before, 1.0))
    allowance = max(foreseen, 1.5 * void, 2 * float((mass - 4 / exploring).max()))
    walls = []
    if crossed.any():
        crossed &= mass > np.where(joint, _SLIGHT_CROSSING, np.sqrt(ledger.variance.value) / 2)
        crossed &= ~edges.is_at_bound(reach, settings.low, settings.high)
        if (crossed & ~joint).any():
            crossed &= ~joint
        for way in np.flatnonzero(crossed)[np.argsort(-mass[crossed], kind="stable")][:_MOST_WALLS_NAMED]:
            walls.append(messages.undeclared_wall(*edges.describe(way, reach, settings.names), mass[way], joint[way]))
    if void > _SLIGHT_CROSSING and not walls:
        walls.append(messages.unnamed_wall(void))
    return Leaks(allowance, walls)

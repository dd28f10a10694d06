"""emcee's proposals. One that is impossible, where the target has mass, proves that the target leaks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from streaming_arrogance.estimator import fetch_new_draws
from streaming_arrogance.reports import add_proposals

from ..delivery import Floats
from ..live.follower import Follower

_ROWS_IN_A_BATCH = 2048


class Proposals:
    """Holds proposals until they fill a batch, and passes none on until one has met a wall that is not declared."""

    def __init__(self, follower: Follower) -> None:
        self._follower = follower
        self._points: list[Floats] = []
        self._log_prob: list[Floats] = []
        self._rows = 0
        self.has_met_a_wall = False

    def overhear(self, compute_log_prob: Callable[[Floats], Any], coords: Floats) -> Any:
        outcome = compute_log_prob(coords)
        self._points.append(coords)
        self._log_prob.append(outcome[0])
        self._rows += len(coords)
        if self._rows >= _ROWS_IN_A_BATCH:
            self.pass_on()
        return outcome

    def pass_on(self) -> None:
        held_points, held_log_prob = self._points, self._log_prob
        self.discard()
        if not held_log_prob:
            return
        log_prob, follower = np.concatenate(held_log_prob), self._follower
        is_impossible = log_prob == -np.inf
        if not (self.has_met_a_wall or is_impossible.any()):
            return
        points, settings = np.concatenate(held_points), follower.estimator.settings
        refused = points[is_impossible]
        self.has_met_a_wall |= bool(((settings.low < refused) & (refused < settings.high)).all(axis=1).any())
        if self.has_met_a_wall:
            fetch_new_draws(follower.estimator)
            with follower.section:
                follower.attempt(add_proposals, points, log_prob)
                follower.mark_unsaved()

    def discard(self) -> None:
        self._points, self._log_prob, self._rows = [], [], 0

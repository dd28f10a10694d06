"""What the callbacks and chunked runs offer in common."""

from __future__ import annotations

from streaming_arrogance import Estimator, Result
from streaming_arrogance.stopping import StoppingRule

from .follower import Follower


class Monitor:
    """An estimator that follows a run, and the goal, if there is one, at which the run is to stop."""

    _follower: Follower

    def __init__(self, std_error: float | None) -> None:
        self._rule = None if std_error is None else StoppingRule(std_error)

    @property
    def estimator(self) -> Estimator:
        """For `history()`, plots, `combine` and `combine_ranks`."""
        return self._follower.estimator

    def result(self, level: float = 0.95) -> Result:
        """The evidence so far. Until a `std_error` that was asked for is reached, it has a "not_reached" warning."""
        result = self.estimator.result(level)
        return result if self._rule is None else self._rule.verdict(result)

    def _has_reached_goal(self) -> bool:
        return self._rule is not None and self._rule.reached(self.estimator)

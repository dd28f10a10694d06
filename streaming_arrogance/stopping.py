"""When a run may stop: the rule that every adapter shares."""

from __future__ import annotations

from streaming_arrogance.base.settings import check_std_error
from streaming_arrogance.estimator import Estimator
from streaming_arrogance.result import Result, with_warning

# Stopping at the first small error bar favours those that are too small. One from this many batches cannot be far off.
_LEAST_DEGREES = 20


class StoppingRule:
    """Stop once the result is reliable, is this precise, and has an error bar that is itself well measured."""

    def __init__(self, std_error: float) -> None:
        self.std_error = check_std_error(std_error)

    def reached(self, estimator: Estimator) -> bool:
        """Cheap enough to ask after every update."""
        return self.is_met_by(estimator.result())

    def is_met_by(self, result: Result) -> bool:
        return self._is_precise(result) and not result.diagnostics.degrees_of_freedom < _LEAST_DEGREES

    def verdict(self, result: Result) -> Result:
        """The result of a run that has ended, with a warning if it fell short."""
        if self._is_precise(result):
            return result
        needed = result.draws_needed(self.std_error)
        remedy = f"Run about {needed:,} more draws." if needed else "Run longer, and see the other warnings."
        message = f"The run ended before it had a reliable result with an error of {self.std_error:g}. {remedy}"
        return with_warning(result, "not_reached", message)

    def _is_precise(self, result: Result) -> bool:
        return result.reliable and result.std_error <= self.std_error

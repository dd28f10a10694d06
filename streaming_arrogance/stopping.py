"""When a run may stop: the rule that every adapter shares."""

from __future__ import annotations

from streaming_arrogance.base.settings import check_std_error
from streaming_arrogance.estimator import Estimator
from streaming_arrogance.result import Result, with_warning

# Stopping at the first small error bar favours those that are too small. One from this many batches cannot be far off.
_LEAST_DEGREES = 20


class StoppingRule:
    """Decides when a sampling loop of your own may stop. The adapters' `std_error` option applies the same rule.

    The rule is met when the result is reliable, its error is small enough, and that error is itself measured with at
    least 20 degrees of freedom. Without the last condition, runs would tend to stop on errors that are small by chance.

    Args:
        std_error: The standard error of log Z at which to stop.

    Raises:
        ValueError: If `std_error` is not a positive, finite number.

    Example:
        >>> import numpy as np
        >>> from streaming_arrogance import Estimator
        >>> from streaming_arrogance.stopping import StoppingRule
        >>> random, estimator, rule = np.random.default_rng(0), Estimator(2), StoppingRule(std_error=0.01)
        >>> while estimator.n_seen < 100_000 and not rule.reached(estimator):
        ...     draws = random.normal(size=(500, 2))
        ...     estimator.update(draws, -0.5 * (draws**2).sum(axis=1))
        >>> result = rule.verdict(estimator.result())
        >>> result.reliable, result.std_error <= 0.01
        (True, True)
    """

    def __init__(self, std_error: float) -> None:
        self.std_error = check_std_error(std_error)

    def reached(self, estimator: Estimator) -> bool:
        """Say whether the run may stop now. It is cheap enough to ask after every update.

        Args:
            estimator: The estimator that follows the run.

        Returns:
            True if its present result meets the rule.
        """
        return self.is_met_by(estimator.result())

    def is_met_by(self, result: Result) -> bool:
        """Apply the rule to a result that you hold, such as one pooled from several jobs.

        Args:
            result: Any result.

        Returns:
            True if it meets the rule.
        """
        return self._is_precise(result) and not result.diagnostics.degrees_of_freedom < _LEAST_DEGREES

    def verdict(self, result: Result) -> Result:
        """Mark the result of a run that has ended, if it fell short of the goal.

        Args:
            result: The run's last result.

        Returns:
            The same result if it is reliable and precise enough. Otherwise it is a copy with a "not_reached" warning,
            which says how many more draws are needed where that is known.
        """
        if self._is_precise(result):
            return result
        needed = result.draws_needed(self.std_error)
        remedy = f"Run about {needed:,} more draws." if needed else "Run longer, and see the other warnings."
        message = f"The run ended before it had a reliable result with an error of {self.std_error:g}. {remedy}"
        return with_warning(result, "not_reached", message)

    def _is_precise(self, result: Result) -> bool:
        return result.reliable and result.std_error <= self.std_error

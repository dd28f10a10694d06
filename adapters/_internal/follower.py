"""An estimator attached to a running sampler."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streaming_arrogance import Estimator
from streaming_arrogance.base.validation import RowError

from .alerts import alert
from .checkpoint_file import CheckpointFile
from .safe_points import Section

# Not always float64: the estimator allows for float32 rounding at a bound.
Floats = NDArray[np.floating[Any]]


class Delivery(NamedTuple):
    """Steps of a run, shaped as `Estimator.update` takes them, with steps on the first axis."""

    draws: Floats
    log_prob: Floats
    weights: Floats | None = None


class Follower:
    """Feeds an estimator and saves it. Whatever goes wrong in either becomes a warning, never an exception."""

    def __init__(self, estimator: Estimator, checkpoint: CheckpointFile | None) -> None:
        self.estimator = estimator
        self.checkpoint = checkpoint
        self.section = Section()
        # After an update that did not finish, the estimator is neither fed nor saved.
        self.is_torn = False
        self._flagged: set[str] = set()

    @property
    def was_interrupted(self) -> bool:
        """Torn by Ctrl-C or the like, so that reading the chain again would mend it."""
        return self.is_torn and "estimator_failed" not in self._flagged

    def add(self, rows: Delivery, chain: int | None = None) -> None:
        """Count these rows. Call it inside `section`, along with noting the new place in the run."""
        if self.is_torn:
            return
        self.is_torn = True
        try:
            self._update(rows, chain)
        except Exception as error:
            self.flag(
                "estimator_failed",
                f"The estimator failed ({type(error).__name__}: {error}) and ignores later draws."
                " The chain is unharmed: estimate the evidence from it after the run.",
            )
        except BaseException:
            self.estimator.add_warning(
                "interrupted",
                "The run was interrupted while draws were being counted. Estimate the evidence from the chain"
                " again, or resume from the checkpoint.",
            )
            raise
        else:
            self.is_torn = False

    def flag(self, code: str, message: str) -> None:
        """Make every later result unreliable, and tell the user now, while the run can still be mended."""
        if code not in self._flagged:
            self._flagged.add(code)
            self.estimator.add_warning(code, message)
            alert(message)

    def start_over(self) -> None:
        """Empty the estimator in place, since the user holds it."""
        Estimator.__init__(self.estimator, **asdict(self.estimator.settings))
        self.is_torn = False
        self._flagged.clear()

    def mark_unsaved(self) -> None:
        if self.checkpoint is not None:
            self.section.mark_unsaved(self.save)

    def save_if_due(self) -> None:
        if self.checkpoint is not None and self.checkpoint.is_due:
            self.save()

    def save(self) -> None:
        """Bring the checkpoint up to date, if there is one."""
        with self.section:
            if self.checkpoint is None or not self.section.is_unsaved:
                return
            if self.is_torn or self.checkpoint.save(self.estimator):
                self.section.mark_saved()

    def _update(self, rows: Delivery, chain: int | None) -> None:
        draws, log_prob, weights = rows
        try:
            self.estimator.update(draws, log_prob, weights=weights, chain=chain)
            return
        except RowError:
            pass
        # A walker that starts where the density is zero stays there until it finds the posterior.
        weights = np.where(log_prob == -np.inf, 0.0, 1.0 if weights is None else weights)
        try:
            self.estimator.update(draws, log_prob, weights=weights, chain=chain)
        except RowError as error:
            self.flag(
                "refused_draws",
                f"Draw {self.estimator.n_seen + error.row:,} of the run was refused ({error.cause}), and it and any"
                " like it are left out. Check the bounds and the log density, then estimate from the chain again.",
            )
            self.estimator.update(draws, log_prob, weights=weights * self._is_acceptable(rows), chain=chain)

    def _is_acceptable(self, rows: Delivery) -> NDArray[np.bool_]:
        low, high = self.estimator.settings.low, self.estimator.settings.high
        inside = np.isfinite(rows.draws) & (low <= rows.draws) & (rows.draws <= high)
        return np.asarray(inside.all(axis=-1) & np.isfinite(rows.log_prob))

"""Running a JAX sampler chunk by chunk, since compiled code cannot call back for each draw."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from streaming_arrogance import Estimator, Result

from .arguments import positive_count
from .checkpoint_file import CheckpointFile
from .follower import Delivery, Floats, Follower
from .monitor import Monitor
from .pytrees import from_text, to_text


class ChunkedMonitor(Monitor, ABC):
    """The sampler's state is saved inside the checkpoint, so that no kill can leave one ahead of the other."""

    _extra: str
    _state: Any
    _steps: int

    @abstractmethod
    def _advance(self) -> tuple[Any, Delivery, Any]:
        """Sample a chunk from `_state`: the next state, the rows for the estimator, and the draws for the user."""

    @abstractmethod
    def _log_densities(self, state: Any) -> tuple[Floats, Floats]:
        """The log density that each chain's state records, and what the model now gives at its position."""

    @property
    def steps(self) -> int:
        """Steps per chain so far, counting those from before a resume."""
        return self._steps

    def chunks(self, max_steps: int) -> Iterator[Any]:
        """Sample, and yield each chunk's draws, until `std_error` is reached or there are at least `max_steps`."""
        return self._chunks(positive_count("max_steps", max_steps))

    def run(self, max_steps: int) -> Result:
        """The same as `chunks`, keeping no draws."""
        for _ in self.chunks(max_steps):
            pass
        return self.result()

    def _chunks(self, max_steps: int) -> Iterator[Any]:
        follower = self._follower
        try:
            while self._steps < max_steps and not self._has_reached_goal():
                state, rows, draws = self._advance()
                with follower.section:
                    follower.add(rows)
                    self._state, self._steps = state, self._steps + len(rows.log_prob)
                    if follower.checkpoint is not None:
                        self.estimator.metadata["sampler_state"] = to_text(state, self._extra)
                    follower.mark_unsaved()
                yield draws
                # Only now, so that a kill while the user stores these draws makes them come again.
                follower.save_if_due()
        finally:
            follower.save()

    def _follow(self, fresh: Estimator, checkpoint: CheckpointFile | None, rng_key: Any, example_state: Any) -> None:
        """Start with `fresh`, or else take up the estimator and the sampler's state from the checkpoint."""
        estimator = fresh
        if checkpoint is not None:
            run = fresh.metadata["run"] = hashlib.sha256(to_text(rng_key, self._extra).encode()).hexdigest()
            saved = checkpoint.load_like(fresh)
            if saved is not None and saved.n_seen:
                if saved.metadata.get("run") != run:
                    raise checkpoint.refusal("is from another run: it was not started with this random key")
                self._state, estimator = self._restored(saved, checkpoint, example_state), saved
        self._follower = Follower(estimator, checkpoint)
        self._steps = estimator.n_seen // estimator.nchains
        self._follower.mark_unsaved()
        self._follower.save()

    def _restored(self, saved: Estimator, checkpoint: CheckpointFile, example_state: Any) -> Any:
        try:
            state = from_text(saved.metadata.get("sampler_state"), example_state, self._extra)
            recorded, recomputed = self._log_densities(state)
        except (TypeError, ValueError) as error:
            raise checkpoint.refusal(f"is from another run ({error})") from error
        # Another node, or another compilation, may round differently.
        rounding = 100 * float(np.finfo(recorded.dtype).eps)
        if not np.allclose(recorded, recomputed, rtol=rounding, atol=max(1e-6, 10 * rounding)):
            raise checkpoint.refusal("is from another run: the model or its data have changed")
        return state

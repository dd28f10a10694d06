"""The evidence from a live zeus run."""

from __future__ import annotations

from typing import Any

from streaming_arrogance import Estimator
from streaming_arrogance.storage.checkpoint import PathLike

from ._internal.checkpoint_file import SECONDS_BETWEEN_SAVES, CheckpointFile
from ._internal.follower import Delivery
from ._internal.monitor import Monitor
from ._internal.stored_chain import ChainFollower

__all__ = ["EvidenceCallback"]


class EvidenceCallback(Monitor):
    """Pass it as `callbacks=` to `run_mcmc`, alone or in a list. With `std_error`, it asks zeus to stop there.

    It first reads the steps that the sampler holds, so it resumes from `checkpoint` along with an unpickled
    sampler. `options` are the Estimator's. The log_prob must keep every constant of the likelihood and the prior.
    """

    _follower: ChainFollower

    def __init__(
        self,
        sampler: Any,
        *,
        std_error: float | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_every: float = SECONDS_BETWEEN_SAVES,
        **options: Any,
    ) -> None:
        super().__init__(std_error)
        self._sampler = sampler
        self._store = sampler.samples
        self._follower = ChainFollower(
            Estimator(sampler.ndim, sampler.nwalkers, **options),
            CheckpointFile.at(checkpoint, checkpoint_every),
            _History(sampler),
        )

    def __call__(self, iteration: int, chain: Any, log_prob: Any) -> bool | None:
        """None without a goal, which leaves the decision to stop to the other callbacks."""
        sampler, follower = self._sampler, self._follower
        if len(chain) != sampler.samples.length or chain.base is not sampler.samples.samples:
            raise ValueError("this callback was made for another sampler: make an EvidenceCallback for each")
        # `sampler.reset()` replaces the store.
        if sampler.samples is not self._store or follower.was_interrupted:
            self._store = sampler.samples
            follower.start_over()
        follower.catch_up()
        has_reached_goal = self._has_reached_goal()
        if has_reached_goal or iteration + sampler.ncheckpoint > sampler.nsteps:
            follower.save()
        return None if self._rule is None else has_reached_goal


class _History:
    def __init__(self, sampler: Any) -> None:
        self._sampler = sampler

    def __len__(self) -> int:
        return int(self._sampler.samples.length)

    def read(self, start: int, stop: int) -> Delivery:
        store = self._sampler.samples
        return Delivery(store.chain[start:stop], store.logprob[start:stop])

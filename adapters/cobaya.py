"""The evidence from a live run of Cobaya's mcmc sampler."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from streaming_arrogance import Estimator, Result
from streaming_arrogance.base.extras import require
from streaming_arrogance.storage.checkpoint import PathLike

from ._internal.checkpoint_file import SECONDS_BETWEEN_SAVES, CheckpointFile
from ._internal.follower import Delivery
from ._internal.monitor import Monitor
from ._internal.stored_chain import ChainFollower
from ._internal.variables import estimator_options, taken_as_given

__all__ = ["EvidenceCallback"]

_DIGITS_IN_CHAIN_FILES = 8


class EvidenceCallback(Monitor):
    """Give it as the mcmc sampler's `callback_function`. With `std_error`, it stops the run there.

    Names, bounds and weights come from Cobaya. With `checkpoint`, it resumes along with `resume: True`. Under MPI
    each rank follows its own chain and puts its number in the file's name. `options` are the Estimator's.
    """

    _follower: ChainFollower

    def __init__(
        self,
        *,
        std_error: float | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_every: float = SECONDS_BETWEEN_SAVES,
        **options: Any,
    ) -> None:
        super().__init__(std_error)
        mpi = require("cobaya.mpi", "cobaya")
        if mpi.more_than_one_process():
            if std_error is not None:
                raise ValueError(
                    "std_error cannot stop Cobaya under MPI, where ranks call back at different times."
                    " Leave it out, and call combine_ranks(callback.estimator, comm) after the run"
                )
            if checkpoint is not None:
                checkpoint = Path(checkpoint).with_suffix(f".{mpi.rank() + 1}{Path(checkpoint).suffix}")
        self._checkpoint = CheckpointFile.at(checkpoint, checkpoint_every)
        self._options = options
        self._sampler: Any = None

    def __call__(self, sampler: Any) -> None:
        if self._checkpoint is not None:
            # Cobaya writes once a minute. Rows that it had not written before a kill could not be resumed from.
            sampler.collection.out_update()
        if self._sampler is None:
            self._follower = self._follow(sampler)
            self._sampler = sampler
        elif sampler is not self._sampler:
            raise ValueError("this callback has followed a run already: make an EvidenceCallback for each")
        self._follower.catch_up()
        if self._has_reached_goal():
            # Unlike `converged`, this is not written to Cobaya's files, so the run can be resumed later.
            sampler.max_samples = sampler.n()
            self._follower.save()
        elif sampler.n() >= sampler.max_samples:
            self._follower.save()

    @property
    def estimator(self) -> Estimator:
        """For `history()`, plots, `combine` and `combine_ranks`."""
        if self._sampler is None:
            raise RuntimeError(
                "Cobaya has not called this callback yet. It does so every `callback_every` accepted steps;"
                " after a run that took fewer, call `callback(sampler)` yourself"
            )
        # Cobaya makes no last call, so the rows since the one before are read here.
        if len(self._follower.chain) > self._follower.steps:
            self._follower.catch_up()
            self._follower.save()
        return self._follower.estimator

    def result(self, level: float = 0.95) -> Result:
        """The evidence from all rows so far. Call it after the run, which also brings the checkpoint up to date."""
        if self._sampler is None:
            return Estimator(1).result(level)
        result = super().result(level)
        self._follower.save()
        return result

    def _follow(self, sampler: Any) -> ChainFollower:
        if getattr(sampler, "temperature", 1) != 1:
            raise ValueError(
                f"Cobaya is sampling at temperature {sampler.temperature}, so its draws are not from the posterior."
                " Set temperature to 1"
            )
        prior, names = sampler.model.prior, list(sampler.collection.sampled_params)
        bounds = dict(zip(names, map(tuple, prior.bounds()), strict=True))
        fresh = Estimator(**estimator_options(dict.fromkeys(names, ()), self._options, bounds))
        if prior.external:
            fresh.add_note(taken_as_given("external priors", list(prior.external)))
        return ChainFollower(fresh, self._checkpoint, _Collection(sampler.collection), digits=_DIGITS_IN_CHAIN_FILES)

    def __deepcopy__(self, memo: object) -> EvidenceCallback:
        # Cobaya copies its input, and must still call the object that the user holds.
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # Cobaya pickles its input beside the chain. That copy must load anywhere, and must not carry the run.
        return type(None), ()


class _Collection:
    def __init__(self, collection: Any) -> None:
        self._collection = collection

    def __len__(self) -> int:
        return len(self._collection)

    def read(self, start: int, stop: int) -> Delivery:
        table = self._collection.data.iloc[start:stop]
        return Delivery(
            table[list(self._collection.sampled_params)].to_numpy(float),
            -table["minuslogpost"].to_numpy(float),
            table["weight"].to_numpy(float),
        )

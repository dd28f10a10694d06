"""The evidence from a live PyMC run."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from streaming_arrogance import Estimator, Result
from streaming_arrogance.base.extras import require
from streaming_arrogance.result import with_warning
from streaming_arrogance.storage.checkpoint import PathLike

from ._internal.arguments import positive_count
from ._internal.checkpoint_file import SECONDS_BETWEEN_SAVES, CheckpointFile
from ._internal.follower import Follower
from ._internal.monitor import Monitor
from ._internal.pymc_model import ModelDensity
from ._internal.variables import estimator_options, flag_unnormalised, taken_as_given

__all__ = ["EvidenceCallback"]


class EvidenceCallback(Monitor):
    """Pass it as `callback=` to one call of `pm.sample`. With `std_error`, it stops the sampling there.

    `model` defaults to the enclosing one, and `chains` is the most that will be sampled. Parameters are the free
    variables after their transforms, such as "s2_log__", so they need no bounds. `normalised` names variables whose
    priors you have normalised yourself. PyMC cannot resume a run, so a `checkpoint` is only written, for watching
    and combining. `options` are the Estimator's.
    """

    def __init__(
        self,
        model: Any = None,
        *,
        chains: int = 64,
        std_error: float | None = None,
        normalised: Collection[str] = (),
        checkpoint: PathLike | None = None,
        checkpoint_every: float = SECONDS_BETWEEN_SAVES,
        **options: Any,
    ) -> None:
        super().__init__(std_error)
        model = require("pymc", "pymc").modelcontext(model)
        self._density = density = ModelDensity(model)
        estimator = Estimator(
            nchains=positive_count("chains", chains), **estimator_options(density.shapes, options, density.bounds)
        )
        file = CheckpointFile.at(checkpoint, checkpoint_every)
        if file is not None and (saved := file.load_like(estimator)) is not None and saved.n_seen:
            raise file.refusal("is from another run, since PyMC cannot resume one")
        self._follower = Follower(estimator, file)
        flag_unnormalised(self._follower, density.unnormalised_priors(), normalised)
        if model.potentials:
            estimator.add_note(taken_as_given("potentials", [potential.name for potential in model.potentials]))
        self._last_index: dict[int, int] = {}
        self._is_stopping = False
        self._follower.mark_unsaved()
        self._follower.save()

    def __call__(self, trace: Any, draw: Any) -> None:
        self._check_belongs(draw)
        if not (draw.tuning or self._is_stopping):
            self._count(draw.point, draw.chain)
            self._is_stopping = self._has_reached_goal()
            if self._is_stopping or draw.draw_idx + 1 == getattr(trace, "draws", None):
                self._follower.save()
        if self._is_stopping:
            # PyMC's way to stop. On one core it ends only this chain, so each later one is stopped in its turn.
            raise KeyboardInterrupt

    def read(self, idata: Any) -> None:
        """Count a finished run of a sampler that makes no callbacks, such as DEMetropolis or nutpie.

        Sample with `idata_kwargs={"include_transformed": True}`, and without `callback=`.
        """
        if self.estimator.n_seen:
            raise ValueError("this callback has followed a run already: make an EvidenceCallback for each")
        values = {name: _by_draw_and_chain(idata, name) for name in self._density.shapes}
        steps, chains = next(iter(values.values())).shape[:2]
        self._check_room_for(chains - 1)
        for step, chain in np.ndindex(steps, chains):
            self._count({name: value[step, chain, ...] for name, value in values.items()}, chain)
        self._follower.save()

    def result(self, level: float = 0.95) -> Result:
        """The evidence so far. Until a `std_error` that was asked for is reached, it has a "not_reached" warning."""
        result = super().result(level)
        if self._last_index or result.n_seen:
            return result
        return with_warning(
            result,
            "never_called",
            "PyMC has not called this callback. Pass it to pm.sample as callback=. DEMetropolis never calls one:"
            " sample with idata_kwargs={'include_transformed': True} and use callback.read(idata).",
        )

    def _count(self, point: dict[str, Any], chain: int) -> None:
        row = self._density.row_at(point)
        with self._follower.section:
            self._follower.add(row, chain)
            self._follower.mark_unsaved()
            self._follower.save_if_due()

    def _check_belongs(self, draw: Any) -> None:
        """Mistakes in the set-up show at a chain's first draw, so refusing them there loses nothing."""
        if draw.chain not in self._last_index:
            self._check_room_for(draw.chain)
            if {name: np.shape(value) for name, value in draw.point.items()} != self._density.shapes:
                raise ValueError("this callback was made for another model, or before the model was complete")
        elif draw.draw_idx <= self._last_index[draw.chain]:
            raise ValueError("this callback has followed a run already: make an EvidenceCallback for each")
        self._last_index[draw.chain] = draw.draw_idx

    def _check_room_for(self, chain: int) -> None:
        if chain >= self.estimator.nchains:
            raise ValueError(f"the callback has room for {self.estimator.nchains} chains: make it with more `chains=`")


def _by_draw_and_chain(idata: Any, name: str) -> Any:
    for group in (getattr(idata, group, {}) for group in ("unconstrained_posterior", "posterior")):
        if name in group:
            return group[name].transpose("draw", "chain", ...).to_numpy()
    raise ValueError(f"the run holds no {name!r}: sample with idata_kwargs={{'include_transformed': True}}")

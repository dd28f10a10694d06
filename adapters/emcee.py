"""The evidence from a live emcee run."""

from __future__ import annotations

import os
from typing import Any

from streaming_arrogance import Estimator, Result
from streaming_arrogance.base.extras import require
from streaming_arrogance.stopping import StoppingRule
from streaming_arrogance.storage.checkpoint import PathLike

from ._internal.arguments import positive_count
from ._internal.checkpoint_file import SECONDS_BETWEEN_SAVES, CheckpointFile
from ._internal.emcee_backend import BackendChain, reporting_damage
from ._internal.emcee_tracker import Tracker
from ._internal.progress import ProgressDisplay

__all__ = ["open_backend", "run_until", "track"]

# emcee allocates a whole run in advance and cannot shrink it, so `run_until` samples in legs of this share of
# the chain so far. That is also the most by which it overshoots.
_LEG_SHARE = 0.02


def track(
    sampler: Any,
    *,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = SECONDS_BETWEEN_SAVES,
    **options: Any,
) -> Estimator:
    """An estimator that has read the steps an `EnsembleSampler` has stored, and follows every step it stores.

    `options` are the Estimator's. The sampler's log_prob must keep every constant of the likelihood and the prior.
    The chain is not changed, and `sampler.reset()` empties the estimator along with it.

    With `checkpoint`, the estimator is saved there every `checkpoint_every` seconds and after each run, and
    resumed from there if the file exists. A checkpoint from another run or with other settings raises ValueError.
    """
    return Tracker(sampler, CheckpointFile.at(checkpoint, checkpoint_every), options).follower.estimator


def run_until(
    sampler: Any,
    start: Any,
    *,
    std_error: float,
    max_steps: int,
    thin_by: int = 1,
    progress: bool = True,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = SECONDS_BETWEEN_SAVES,
    **options: Any,
) -> Result:
    """Sample until log Z is reliable and its standard error is at most `std_error`.

    When the chain holds `max_steps` steps it stops anyway, and the result has a "not_reached" warning. A chain
    that already holds steps goes on from its last one and `start` is not used, so that running the same script
    again resumes it. `progress` shows only on a terminal. The other arguments are those of `track`.
    """
    rule = StoppingRule(std_error)
    max_steps, thin_by = positive_count("max_steps", max_steps), positive_count("thin_by", thin_by)
    tracker = Tracker(sampler, CheckpointFile.at(checkpoint, checkpoint_every), options)
    follower = tracker.follower
    try:
        with ProgressDisplay(follower.estimator, std_error, max_steps, wanted=progress) as display:
            tracker.after_step = display.refresh
            tracker.saves_after_each_run = False
            state = sampler.get_last_sample() if follower.steps else start
            while follower.steps < max_steps and not rule.reached(follower.estimator):
                leg = min(1 + int(_LEG_SHARE * follower.steps), max_steps - follower.steps)
                state = sampler.run_mcmc(state, leg, thin_by=thin_by, skip_initial_state_check=follower.steps > 0)
    finally:
        tracker.detach()
    return rule.verdict(follower.estimator.result())


def open_backend(filename: PathLike, **backend_options: Any) -> Any:
    """`emcee.backends.HDFBackend(filename, ...)`, after checking that a file already there can be resumed.

    A kill can damage the file, and emcee then fails in `EnsembleSampler` with an error from deep inside HDF5.
    This raises a ValueError that says what happened and what can still be had. It never changes the file.
    """
    require("h5py", "hdf5")
    backend = require("emcee", "emcee").backends.HDFBackend(os.fspath(filename), **backend_options)
    if not os.path.exists(filename) or os.path.getsize(filename) == 0:
        return backend
    with reporting_damage(filename), backend.open() as file:
        if backend.name not in file:
            return backend
    chain = BackendChain(backend)
    if steps := len(chain):
        chain.read(steps - 1, steps)
        with reporting_damage(filename):
            backend.get_last_sample()
    return backend

"""The evidence from a NumPyro run, sampled in chunks."""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from streaming_arrogance import Estimator
from streaming_arrogance.base.extras import require
from streaming_arrogance.storage.checkpoint import PathLike

from ._internal.checkpoint_file import SECONDS_BETWEEN_SAVES, CheckpointFile
from ._internal.chunked_run import ChunkedMonitor
from ._internal.follower import Delivery, Floats
from ._internal.numpyro_model import ModelSites
from ._internal.variables import as_columns, estimator_options, flag_unnormalised, taken_as_given

__all__ = ["ChunkedRun"]


class ChunkedRun(ChunkedMonitor):
    """Calls `mcmc.run(rng_key, *model_args, **model_kwargs)` again and again, warming up only the first time.

    A chunk is the MCMC's `num_samples` long, and `chunks` yields its `get_samples(group_by_chain=True)`. Parameters
    are the latent sites in unconstrained coordinates, so they need no bounds. `normalised` names sites whose priors
    you have normalised yourself. With `checkpoint`, the same script with the same key resumes without another
    warm-up. `options` are the Estimator's.
    """

    _extra = "numpyro"

    def __init__(
        self,
        mcmc: Any,
        rng_key: Any,
        *model_args: Any,
        model_kwargs: Mapping[str, Any] | None = None,
        std_error: float | None = None,
        normalised: Collection[str] = (),
        checkpoint: PathLike | None = None,
        checkpoint_every: float = SECONDS_BETWEEN_SAVES,
        **options: Any,
    ) -> None:
        super().__init__(std_error)
        self._mcmc, self._rng_key = mcmc, rng_key
        self._args, self._kwargs = model_args, dict(model_kwargs or {})
        self._sites = sites = ModelSites(mcmc.sampler, self._args, self._kwargs)
        example = self._example_state()
        self._shapes = {name: np.shape(example.z[name]) for name in sorted(example.z)}
        self._state = mcmc.post_warmup_state
        fresh = Estimator(nchains=mcmc.num_chains, **estimator_options(self._shapes, options))
        if sites.factors:
            fresh.add_note(taken_as_given("factors", sites.factors))
        self._follow(fresh, CheckpointFile.at(checkpoint, checkpoint_every), rng_key, example)
        flag_unnormalised(self._follower, sites.unnormalised_priors, normalised)

    def _example_state(self) -> Any:
        """One chain's state, from a copy of the kernel, since `init` changes it."""
        key = require("jax", "numpyro").random.PRNGKey(0)
        kernel = copy.copy(self._mcmc.sampler)
        state = None if kernel.is_ensemble_kernel else kernel.init(key, 1, None, self._args, self._kwargs)
        if not hasattr(state, "potential_energy"):
            raise ValueError(f"{type(kernel).__name__} does not record the log density: use NUTS, HMC, SA or BarkerMH")
        return state

    def _advance(self) -> tuple[Any, Delivery, Any]:
        mcmc = self._mcmc
        mcmc.post_warmup_state = self._state
        key = self._rng_key if self._state is None else self._state.rng_key
        # Unlike `get_samples`, these fields are unconstrained, as the potential energy is.
        sites = [f"z.{name}" for name in self._shapes]
        mcmc.run(key, *self._args, extra_fields=("potential_energy", *sites), **self._kwargs)
        fields = mcmc.get_extra_fields(group_by_chain=True)
        log_prob = -np.asarray(fields["potential_energy"])
        draws = as_columns((fields[site] for site in sites), log_prob.shape)
        mcmc.post_warmup_state = mcmc.last_state
        return mcmc.last_state, Delivery(draws.swapaxes(0, 1), log_prob.T), mcmc.get_samples(group_by_chain=True)

    def _log_densities(self, state: Any) -> tuple[Floats, Floats]:
        energy = self._sites.potential_energy
        if self._mcmc.num_chains > 1:
            energy = require("jax", "numpyro").vmap(energy)
        return -np.asarray(state.potential_energy), -np.asarray(energy(state.z))

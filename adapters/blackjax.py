"""The evidence from a BlackJAX run, sampled in chunks."""

from __future__ import annotations

from typing import Any

import numpy as np

from streaming_arrogance import Estimator
from streaming_arrogance.base.extras import require
from streaming_arrogance.storage.checkpoint import PathLike

from ._internal.arguments import positive_count
from ._internal.checkpoint_file import SECONDS_BETWEEN_SAVES, CheckpointFile
from ._internal.chunked_run import ChunkedMonitor
from ._internal.follower import Delivery, Floats
from ._internal.variables import as_columns, estimator_options, refuse_discrete

__all__ = ["ChunkedRun", "as_arrays"]


def as_arrays(states: Any) -> tuple[Floats, Floats]:
    """The `draws` and `log_prob` for `Estimator.update` from the states that your own `lax.scan` has stacked."""
    _check_has_posterior_density(states)
    log_prob = np.asarray(states.logdensity)
    return as_columns(_variables(states.position).values(), log_prob.shape), log_prob


class ChunkedRun(ChunkedMonitor):
    """Runs `algorithm`, such as `blackjax.nuts(logdensity_fn, **parameters)`, from `state` in compiled chunks.

    For several chains, give a state made by `jax.vmap(algorithm.init)`. `chunks` yields the stacked states, steps
    first. BlackJAX applies no transforms: `logdensity_fn` must keep every constant and any Jacobian, and walls must
    be declared in `bounds`. With `checkpoint`, the same script with the same key resumes. `options` are the
    Estimator's.
    """

    _extra = "blackjax"

    def __init__(
        self,
        algorithm: Any,
        state: Any,
        rng_key: Any,
        *,
        chunk_steps: int = 500,
        std_error: float | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_every: float = SECONDS_BETWEEN_SAVES,
        **options: Any,
    ) -> None:
        super().__init__(std_error)
        _check_has_posterior_density(state)
        self._jax = require("jax", "blackjax")
        self._algorithm, self._state, self._rng_key = algorithm, state, rng_key
        self._chunk_steps = positive_count("chunk_steps", chunk_steps)
        self._chain_axes = np.shape(state.logdensity)
        if len(self._chain_axes) > 1:
            raise ValueError(f"the state may have one axis of chains, but its logdensity has shape {self._chain_axes}")
        self._scan = self._jax.jit(self._chunk)
        shapes = {name: np.shape(value)[len(self._chain_axes) :] for name, value in _variables(state.position).items()}
        fresh = Estimator(nchains=np.size(state.logdensity), **estimator_options(shapes, options))
        self._follow(fresh, CheckpointFile.at(checkpoint, checkpoint_every), rng_key, state)
        if type(state).__name__ == "IntegratorState":
            self._follower.flag(
                "unadjusted_sampler",
                "This sampler has no accept step, so its draws only approximate the posterior and log Z is biased."
                " Use its adjusted version, such as adjusted_mclmc.",
            )

    def _chunk(self, state: Any, steps_before: Any) -> tuple[Any, Any]:
        jax = self._jax

        def step(state: Any, index: Any) -> tuple[Any, Any]:
            # A key for each step's number makes the chain the same however it is cut into chunks or resumed.
            key = jax.random.fold_in(self._rng_key, index)
            if self._chain_axes:
                state, _ = jax.vmap(self._algorithm.step)(jax.random.split(key, self._chain_axes), state)
            else:
                state, _ = self._algorithm.step(key, state)
            return state, state

        last, states = jax.lax.scan(step, state, steps_before + jax.numpy.arange(self._chunk_steps))
        return last, states

    def _advance(self) -> tuple[Any, Delivery, Any]:
        last, states = self._scan(self._state, self.steps)
        draws, log_prob = as_arrays(states)
        shape = (self._chunk_steps, self.estimator.nchains)
        return last, Delivery(draws.reshape(*shape, -1), log_prob.reshape(shape)), states

    def _log_densities(self, state: Any) -> tuple[Floats, Floats]:
        def log_density(position: Any) -> Any:
            return self._algorithm.init(position, self._rng_key).logdensity

        recomputed = (self._jax.vmap(log_density) if self._chain_axes else log_density)(state.position)
        return np.asarray(state.logdensity), np.asarray(recomputed)


def _variables(position: Any) -> dict[str, Any]:
    """The leaves of a position by name: "beta" for a dict's entry, "a.b" if nested, and "x" for a bare array."""
    variables = {}
    for path, leaf in require("jax", "blackjax").tree_util.tree_leaves_with_path(position):
        variables[".".join(map(_label, path)) or "x"] = leaf
    refuse_discrete([name for name, leaf in variables.items() if np.asarray(leaf).dtype.kind in "biu"])
    return variables


def _label(key: Any) -> str:
    return str(next((getattr(key, field) for field in ("key", "name", "idx") if hasattr(key, field)), key))


def _check_has_posterior_density(state: Any) -> None:
    if type(state).__name__ == "EllipSliceState":
        raise ValueError(
            "elliptical slice sampling records the likelihood without the prior. Add the Gaussian prior's log density"
            " to it, and give the sum to an Estimator"
        )
    if not (hasattr(state, "position") and hasattr(state, "logdensity")):
        raise ValueError(f"expected a BlackJAX state with a position and a logdensity, got a {type(state).__name__}")

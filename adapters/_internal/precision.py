"""What JAX's default of float32 does to log Z, measured by evaluating the model again in float64."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from scipy.special import logsumexp

from streaming_arrogance import Estimator
from streaming_arrogance.base.extras import require

from .alerts import Warn
from .conclusion import LogDensity
from .delivery import Delivery, Floats

_DRAWS_MEASURED = 64
# Below this, a shift is of no consequence to any comparison of models.
_NEGLIGIBLE_SHIFT = 1e-4


def double_precision(extra: str) -> AbstractContextManager[object]:
    """JAX computes in float64 inside this block, and only in this thread."""
    jax = require("jax", extra)
    home = jax if hasattr(jax, "enable_x64") else require("jax.experimental", extra)
    block: AbstractContextManager[object] = home.enable_x64(True)
    return block


def allows_double(density: LogDensity, point: Floats, extra: str) -> bool:
    with double_precision(extra):
        try:
            density(point)
        except Exception:  # Such as a loop whose state is fixed as float32. The estimator's own check remains.
            return False
    return True


def widened(tree: Any, extra: str) -> Any:
    """With its float32 arrays in the widest type that JAX now allows."""
    jax = require("jax", extra)

    def widen(leaf: Any) -> Any:
        is_single = isinstance(leaf, np.ndarray | np.generic | jax.Array) and leaf.dtype == np.float32
        return leaf.astype(jax.numpy.result_type(float)) if is_single else leaf

    return jax.tree.map(widen, tree)


def rounding_errors(rows: Delivery, density: LogDensity, extra: str) -> Floats:
    """What was recorded less the value in float64, at some of the later draws. Empty if the model allows no float64."""
    draws, recorded = rows.draws.reshape(-1, rows.draws.shape[-1]), rows.log_prob.ravel()
    chosen = np.unique(np.linspace(len(recorded) // 2, len(recorded) - 1, _DRAWS_MEASURED).astype(int))
    if not allows_double(density, draws[-1], extra):
        return np.zeros(0)
    with double_precision(extra):
        exact = np.array([density(point) for point in draws[chosen]], float)
    is_finite = np.isfinite(exact) & np.isfinite(recorded[chosen])
    return np.asarray(recorded[chosen][is_finite] - exact[is_finite])


def shift_from(errors: Floats) -> float:
    """With errors e, the chain follows p exp(e), whose log Z is too high by -log mean exp(-e) over its draws."""
    return float(np.log(len(errors)) - logsumexp(-errors)) if len(errors) else 0.0


def flag_rounding(warn: Warn, shift: float, estimator: Estimator) -> None:
    if abs(shift) > _NEGLIGIBLE_SHIFT and abs(shift) > estimator.result().std_error:
        warn(
            "rounded_density",
            f"JAX computed the log density in float32, and its rounding shifts log Z by about {shift:+.2g}, which is"
            " more than the error. Call jax.config.update('jax_enable_x64', True) first, and sample again.",
        )

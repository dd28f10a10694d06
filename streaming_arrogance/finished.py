"""The evidence from a finished run, in one call."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streaming_arrogance.base.arrays import Floats
from streaming_arrogance.base.settings import check_level
from streaming_arrogance.base.validation import check_update, real_array
from streaming_arrogance.diagnostics.verdict import DEFAULT_LEVEL, assess, at_level
from streaming_arrogance.estimator import Estimator
from streaming_arrogance.evidence.single_split import single_split
from streaming_arrogance.result import Result


def estimate(
    draws: ArrayLike,
    log_prob: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    bin_width: ArrayLike | None = None,
    **options: Any,
) -> Result:
    """The log evidence from draws of shape (steps, chains, ndim), or (steps, ndim) for one chain.

    If `draws` and `log_prob` have equal shapes there is one parameter. `options` are the Estimator's, and `level`.
    With method="histogram" this is the paper's single split, and `bin_width` may fix the width, in the draws' units.
    """
    level = check_level(options.pop("level", DEFAULT_LEVEL))
    x, heights = real_array("draws", draws), real_array("log_prob", log_prob)
    x = x[..., None] if x.shape == heights.shape else x
    if x.ndim not in (2, 3):
        raise ValueError(f"draws must have shape (steps, chains, ndim) or (steps, ndim), got {x.shape}")
    if heights.shape != x.shape[:-1]:
        hint = "; one of them may be transposed" if set(heights.shape) <= set(x.shape) else ""
        raise ValueError(f"log_prob has shape {heights.shape}, but draws of shape {x.shape} need {x.shape[:-1]}{hint}")
    nchains = x.shape[1] if x.ndim == 3 else 1
    if x.ndim == 3 and nchains > len(x) and "nchains" not in options:
        raise ValueError(
            f"draws of shape {x.shape} have more chains than steps. If chains come first, as in ArviZ, swap the first"
            f" two axes; otherwise confirm with nchains={nchains}"
        )
    for name, size in (("ndim", x.shape[-1]), ("nchains", nchains)):
        if (given := options.pop(name, size)) != size:
            raise ValueError(f"{name}={given!r}, but draws of shape {x.shape} have {size}")
    estimator = Estimator(x.shape[-1], nchains, **options)
    if estimator.settings.method == "histogram":
        width = None if bin_width is None else _checked_width(bin_width, estimator.ndim)
        arrival = check_update(estimator.settings, x, heights, None, weights)
        return at_level(assess(single_split(estimator.settings, arrival, width)), level)
    if bin_width is not None:
        raise ValueError('bin_width goes with method="histogram"')
    estimator.update(x, heights, weights=weights)
    return estimator.result(level)


def _checked_width(bin_width: ArrayLike, ndim: int) -> Floats:
    width = real_array("bin_width", bin_width)
    if width.shape not in ((), (ndim,)) or not (np.isfinite(width) & (width > 0)).all():
        raise ValueError(f"bin_width must be a positive number, or one for each parameter, got {bin_width!r:.200}")
    return np.broadcast_to(width, ndim).astype(np.float64)

"""Whether a file was saved with digits enough for the error of its result."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from streaming_arrogance.base.arrays import Floats
from streaming_arrogance.readers.stream import Stream

_MOST_SPACING = 0.02  # a float32 sum can be off by several steps, which would show in a Bayes factor


def lack_of_digits(streams: Sequence[Stream], std_error: float) -> str | None:
    """What to tell the user, if there are too few."""
    tolerated = std_error / 3 if math.isfinite(std_error) else math.inf
    step = spacing = 0.0
    for stream in streams:
        density, terms = stream.plan.density, stream.recent_terms()
        # The estimator allows for single precision itself, where the numbers that it is given show it.
        is_hidden = stream.plan.jacobian or not _single_spacing(density(terms), printed=False)
        for factor, term in zip(density.factors, terms.T, strict=True):
            step = max(step, abs(factor) * _rounding_step(term))
            if is_hidden:
                spacing = max(spacing, abs(factor) * _single_spacing(term, printed=True))
    # Rounding to a step q adds noise that lowers log Z by q²/24.
    if step >= 0.5 or step**2 / 24 > tolerated:
        return (
            f"The log density is rounded to steps of {step:g}, which biases log Z by more than its error allows."
            " Save more digits (sig_figs=12 in CmdStan, 64-bit floats elsewhere)."
        )
    if spacing > min(_MOST_SPACING, 3 * tolerated):
        return (
            f"The log density was computed in 32-bit floats, which at its size move in steps of {spacing:.2g}."
            " Log Z may be off by more than its error. Compute the density in 64-bit floats."
        )
    on_bound, rows = (sum(stream.tally[kind] for stream in streams) for kind in ("on_bound", "rows"))
    if on_bound > tolerated * rows:
        return "Too many draws were rounded onto a bound to ignore them. Save more digits."
    return None


def _rounding_step(values: Floats) -> float:
    """The step to which the log densities of different draws were rounded; 0 if it is too fine to show."""
    values = values[np.isfinite(values)]
    levels = np.unique(values)
    if len(values) < 30 or len(levels) > 0.7 * len(values):
        return 0.0
    if len(levels) >= 5:
        gaps = np.diff(levels)
        step = float(np.median(gaps))
        # A term in parameters that seldom move has few values too, but they are not evenly spaced.
        return step if np.mean(np.abs(gaps - step) <= 0.4 * step) > 0.5 else 0.0
    # A flat or stepped density is exact. One that rounding has flattened is in whole numbers, and large if constant.
    is_whole = np.array_equal(levels, np.round(levels))
    return float(is_whole and (len(levels) > 1 or abs(levels[0]) >= 1e5))


def _single_spacing(values: Floats, printed: bool) -> float:
    """The gap between float32 numbers here, if the values are such numbers, or with `printed` their shortest text."""
    values = values[np.abs(values) < 1e30]
    single = values.astype(np.float32)
    if len(np.unique(values)) < 5:
        return 0.0
    is_single = np.array_equal(single, values)
    # Any number of up to seven digits reads back from a float32, so those show nothing.
    if printed and not is_single and any(float(f"{value:.7g}") != value for value in values):
        is_single = np.array_equal(single.astype(str).astype(np.float64), values)
    return float(np.spacing(np.median(np.abs(single)))) if is_single else 0.0

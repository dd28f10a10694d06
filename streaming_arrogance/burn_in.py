"""Finds the opening stretch of a run in which the log density is still climbing or settling."""

from __future__ import annotations

import numpy as np

from streaming_arrogance.arrays import Floats, quantiles, shares
from streaming_arrogance.chains import Band
from streaming_arrogance.rows import Rows

_BINS = 32
_MOST_DROPPED = 24


def typical_band(rows: Rows) -> Band:
    """From the later half of the rows. Its edges come from central quantiles, which a few lost chains cannot move."""
    later = slice(len(rows) // 2, None)
    low, median, high = map(float, quantiles(rows.log_prob[later], rows.weight[later], (0.16, 0.5, 0.84)))
    return Band(low - 3 * (median - low) - 2, median, high + 3 * (high - median) + 2)


def end_of_trend(rows: Rows, band: Band) -> int:
    """How many opening rows to drop: as many as make the rest's mean most precise, if they truly differ from it."""
    if len(rows) < 2 * _BINS:
        return 0
    starts = np.linspace(0, len(rows), _BINS + 1).astype(np.int64)[:-1]
    weight = shares(rows.weight)
    heights = np.clip(rows.log_prob, band.low, band.high) - band.median
    means = np.add.reduceat(weight * heights, starts) / np.add.reduceat(weight, starts)
    dropped = int(np.argmin([means[count:].var() / (_BINS - count) for count in range(_MOST_DROPPED + 1)]))
    return int(starts[dropped]) if dropped and _differs(means[:dropped], means[dropped:]) else 0


def _differs(opening: Floats, rest: Floats) -> bool:
    offset = rest - rest.mean()
    sd = np.sqrt(offset @ offset / (len(rest) - 1))
    correlation = np.clip(np.nan_to_num(offset[1:] @ offset[:-1] / (offset @ offset)), 0, 0.8)
    error = sd * np.sqrt((1 / len(opening) + 1 / len(rest)) * (1 + correlation) / (1 - correlation))
    gaps = np.abs([opening[0] - rest.mean(), opening.mean() - rest.mean()])
    return bool((gaps > 4 * np.array([sd, error]) + 1e-6).any())

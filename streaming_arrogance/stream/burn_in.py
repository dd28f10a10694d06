"""Finds the opening stretch of a run in which the log density is still climbing or settling."""

from __future__ import annotations

import numpy as np

from streaming_arrogance.base.arrays import Floats, batch_starts, quantiles, shares
from streaming_arrogance.base.batch_means import stretch_means
from streaming_arrogance.stream.chains import Band
from streaming_arrogance.stream.rows import Rows

_BINS = 32
_MOST_DROPPED = 24  # the last quarter must stay, to say what "settled" is
# The band reaches four standard deviations from the median, and this much more for a nearly flat posterior.
_BAND_SPREADS, _BAND_MARGIN = 3, 2
_CLEAR_ERRORS = 4  # how many standard errors set an opening apart from the rest
_MOST_CORRELATION = 0.8  # between bins; a drift itself looks like more


def typical_band(rows: Rows) -> Band:
    """From the later half of the rows. Its edges come from central quantiles, which a few lost chains cannot move."""
    later = slice(len(rows) // 2, None)
    low, median, high = map(float, quantiles(rows.log_prob[later], rows.weight[later], (0.16, 0.5, 0.84)))
    return Band(
        low - _BAND_SPREADS * (median - low) - _BAND_MARGIN,
        median,
        high + _BAND_SPREADS * (high - median) + _BAND_MARGIN,
    )


def end_of_trend(rows: Rows, band: Band) -> int:
    """How many opening rows to drop: as many as make the rest's mean most precise, if they truly differ from it.

    This is MSER truncation (the marginal standard error rule): drop the d bins that minimise var(rest) / (bins - d).
    """
    if len(rows) < 2 * _BINS:
        return 0
    means = stretch_means(np.clip(rows.log_prob, band.low, band.high) - band.median, shares(rows.weight), _BINS)[0]
    dropped = int(np.argmin([means[count:].var() / (_BINS - count) for count in range(_MOST_DROPPED + 1)]))
    return int(batch_starts(len(rows), _BINS)[dropped]) if dropped and _differs(means[:dropped], means[dropped:]) else 0


def _differs(opening: Floats, rest: Floats) -> bool:
    offset = rest - rest.mean()
    sd = np.sqrt(offset @ offset / (len(rest) - 1))
    correlation = np.clip(np.nan_to_num(offset[1:] @ offset[:-1] / (offset @ offset)), 0, _MOST_CORRELATION)
    error = sd * np.sqrt((1 / len(opening) + 1 / len(rest)) * (1 + correlation) / (1 - correlation))
    gaps = np.abs([opening[0] - rest.mean(), opening.mean() - rest.mean()])
    return bool((gaps > _CLEAR_ERRORS * np.array([sd, error]) + 1e-6).any())

"""Errors and tests for weighted means of correlated batches.

`share` is each batch's part of the whole and sums to 1. A batch's variance is taken to be inverse to its share.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from streaming_arrogance.base.arrays import Floats, batch_starts

# How often each check may flag a sound run. There are about ten, so together they flag about one in a hundred.
FALSE_ALARM_CHANCE = 0.001

_LEAST_SEGMENT = 4
_STEADY_DEGREES = 8  # from here on, an estimate of a variance is good to about a half
_REAL_EXCESS_CHANCE = 0.02  # below this, by an F test, two estimates of one variance truly differ
_CUTS_TRIED = 20  # neighbouring cuts of a series are alike, so its best one counts as the best of about this many


class Variance(NamedTuple):
    value: float
    degrees: float


def stretch_means(values: Floats, share: Floats, batches: int) -> tuple[Floats, Floats]:
    """The means, (batches, ...), of values (..., rows) over nearly equal stretches of the rows, and their shares."""
    starts = batch_starts(len(share), batches)
    total = np.add.reduceat(share, starts)
    return (np.add.reduceat(values * share, starts, axis=-1) / np.maximum(total, 1e-300)).T, total


def _serial_variances(values: Floats, share: Floats) -> tuple[Floats, Floats, float]:
    """For each column of (batches, columns): the variance of its mean were the batches independent, and their lag-one
    correlation. Also the effective number of batches.
    """
    count = 1 / float(share @ share)
    terms = (values - share @ values).T * share
    squares = np.einsum("...i,...i", terms, terms)
    correlation = np.einsum("...i,...i", terms[..., 1:], terms[..., :-1]) / (squares + 1e-300)
    correlation += (1 + 3 * correlation) / count  # the sample correlation's known bias
    return squares / max(1 - 1 / count, 1e-9), np.minimum(np.maximum(correlation, 0), max(1 - 2 / count, 0)), count


def _inflation(correlation: Floats | float) -> Floats:
    """The integrated autocorrelation time of a first-order autoregression, (1 + ρ) / (1 - ρ)."""
    return np.asarray((1 + correlation) / (1 - correlation))


def serial_variance(values: Floats, share: Floats) -> Variance:
    """Batches that are not long enough to be independent are modelled as a first-order autoregression."""
    variance, correlation, count = _serial_variances(values, share)
    factor = float(_inflation(correlation))
    return Variance(float(variance) * factor, max((count - 1) / factor, 1.0))


def variances_of_checks(means: Floats, share: Floats, peers: int) -> tuple[Floats, float]:
    """As `serial_variance`, for each column of (batches, checks), with the degrees of freedom that they share.

    The checks share one chain's dynamics, so the typical correlation of the first `peers` steadies that of each.
    """
    variance, correlation, count = _serial_variances(means, share)
    typical = upper_median(correlation[:peers])
    degrees = max((count - 1) * (1 - typical**2) / (1 + typical**2), 1.0)
    return variance * _inflation(np.maximum(correlation, typical)), degrees


def upper_median(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])


def independent_variance(values: Floats, share: Floats) -> Variance:
    """Σ share² (value - mean)² · n / (n - 1), where n = 1 / Σ share² is Kish's effective number."""
    count = 1 / float(share @ share)
    terms = (values - share @ values) * share
    return Variance(float(terms @ terms) / max(1 - 1 / count, 1e-9), max(count - 1, 1e-9))


def excess_probability(first: Variance, second: Variance) -> float:
    """The chance that two estimates of one variance have the first this far above the second."""
    return float(special.fdtrc(first.degrees, second.degrees, first.value / (second.value + 1e-300)))


def variance_of_the_mean(by_time: Variance, by_chain: Variance | None, independent: float) -> Variance:
    """Batches in time see walkers that move together, and chains see a memory longer than a batch.

    Each can miss what the other sees, so the larger counts, unless it is mere noise. The batches in time count as at
    least the `independent` variance.
    """
    by_time = by_time._replace(value=max(by_time.value, independent))
    if by_chain is None:
        return by_time
    larger, smaller = sorted((by_time, by_chain), reverse=True)
    degrees = larger.degrees + smaller.degrees
    if excess_probability(larger, smaller) < _REAL_EXCESS_CHANCE:
        return larger._replace(degrees=max(larger.degrees, min(smaller.degrees, _STEADY_DEGREES)))
    if larger.degrees >= _STEADY_DEGREES:
        return larger._replace(degrees=larger.degrees + smaller.degrees / 4)
    return Variance((larger.value * larger.degrees + smaller.value * smaller.degrees) / degrees, degrees)


def t_limit(degrees: float, chance: float) -> float:
    """The value that |t| exceeds with this chance."""
    return float(-special.stdtrit(degrees, chance / 2))


class Shift(NamedTuple):
    """The clearest step in a series: its size, the share of the smaller side, and the chance of one as clear."""

    size: float
    share: float
    probability: float


def clearest_shift(values: Floats, share: Floats, least_variance: float) -> Shift:
    """A CUSUM change point, tested by Welch's t. `least_variance` is a floor on the variance of the series' mean.

    The cut maximises S² / (u (1 - u)), where S is the cumulative sum of the centred terms and u the share before it.
    """
    if len(values) < 2 * _LEAST_SEGMENT:
        return Shift(0.0, 0.0, 1.0)
    inner = slice(_LEAST_SEGMENT - 1, -_LEAST_SEGMENT)
    terms = share * (values - share @ values)
    before = share.cumsum()[inner]
    clarity = terms.cumsum()[inner] ** 2 / (before * (1 - before) + 1e-12)
    cut = _LEAST_SEGMENT + int(clarity.argmax())
    # Under two standard errors even if the batches were independent.
    if clarity[cut - _LEAST_SEGMENT] < 4 * max(float(terms @ terms), least_variance):
        return Shift(0.0, 0.0, 1.0)
    means, variances, degrees, parts = np.empty((4, 2))
    for side, batches in enumerate((slice(cut), slice(cut, None))):
        parts[side] = share[batches].sum()
        own = share[batches] / parts[side]
        means[side] = own @ values[batches]
        variances[side], degrees[side] = serial_variance(values[batches], own)
    # A short side cannot show its own correlation, so it gets at least the other side's variance per share.
    longer = int(np.argmax(parts))
    variances = np.maximum(variances, max(variances[longer] * parts[longer], least_variance) / parts) + 1e-24
    welch = variances.sum() ** 2 / (variances**2 / np.maximum(degrees, min(degrees.max(), 6))).sum()
    chance = 2 * special.stdtr(welch, -abs(means[1] - means[0]) / np.sqrt(variances.sum()))
    return Shift(float(means[1] - means[0]), float(parts.min()), float(min(1.0, _CUTS_TRIED * chance)))


def summed(variances: Sequence[Variance]) -> Variance:
    """With Satterthwaite's degrees of freedom."""
    total = sum(each.value for each in variances)
    spread = sum((each.value / total) ** 2 / each.degrees for each in variances if each.value > 0 < each.degrees)
    return Variance(total, 1 / spread if spread else math.inf)

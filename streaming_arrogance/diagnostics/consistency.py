"""Draws weighted by f/p must follow f, so every check function of the target must average to zero."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streaming_arrogance.base.arrays import Floats
from streaming_arrogance.base.batch_means import FALSE_ALARM_CHANCE, t_limit, upper_median, variances_of_checks
from streaming_arrogance.evidence.ledger import Ledger
from streaming_arrogance.evidence.sums import CHECKS, RATIO, WEIGHT

_LEAST_BATCHES = 8
_MANY_OF_A_KIND = 20
# An epoch is also tested alone when it holds this share of the estimate, or of the draws.
_LARGE_SHARE, _LARGE_DRAW_SHARE = 0.15, 0.2


class Consistency(NamedTuple):
    """The largest |t| and its limit, and how many independent draws the checks' precision amounts to."""

    t: float
    limit: float
    effective: float


def consistency(ledger: Ledger, ndim: int) -> Consistency:
    """All epochs together, and alone each that holds much of the estimate or of the draws.

    These tests share one chance of a false alarm.
    """
    tested = [(ledger.checks, ledger.share, ledger.count)]
    for epoch, share in zip(ledger.epochs, ledger.epoch_share, strict=True):
        if share < _LARGE_SHARE and epoch.sums.count < _LARGE_DRAW_SHARE * ledger.count:
            continue
        batches = epoch.sums.batches[epoch.sums.batches[:, WEIGHT] > 0]
        if len(batches) >= _LEAST_BATCHES and epoch.sums.mean > 0:
            weight, total = batches[:, WEIGHT], batches[:, WEIGHT].sum()
            means = batches[:, CHECKS:] / (weight * batches[:, RATIO].sum() / total)[:, None]
            tested.append((means, weight / total, epoch.sums.count))
    found = [_test(*each, ndim, FALSE_ALARM_CHANCE / len(tested)) for each in tested]
    return max(found, key=lambda each: each.t / each.limit)._replace(effective=found[0].effective)


def _test(means: Floats, share: Floats, rows: int, ndim: int, chance: float) -> Consistency:
    """A t test of each function's mean by batch means, with a Bonferroni limit on the largest."""
    variance, degrees = variances_of_checks(means, share, peers=3 + ndim)
    typical = max(upper_median(variance[: 3 + ndim]), 1 / rows)
    if ndim >= _MANY_OF_A_KIND:
        # Among thousands of skewed functions, some have a large mean just where their scatter is small by chance.
        kinds = variance[3 : 3 + 3 * ndim].reshape(3, ndim)
        np.maximum(kinds, np.median(kinds, axis=1)[:, None], out=kinds)
    t = np.abs(share @ means) / np.sqrt(np.maximum(variance, typical / 2))
    return Consistency(float(t.max()), t_limit(degrees, chance / len(t)), 1 / typical)

"""Joins the epochs' sums into one estimate of 1/Z, with its variance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streaming_arrogance.arrays import Floats, shares
from streaming_arrogance.batch_means import (
    Variance,
    excess_probability,
    independent_variance,
    reconciled,
    serial_variance,
)
from streaming_arrogance.epoch import Epoch
from streaming_arrogance.sums import CHECKS, HEIGHT, RATIO, WEIGHT

LEAST_BATCHES = 4


@dataclass(frozen=True)
class Ledger:
    """Ratios here are relative to their mean, exp(`log_mean`), and variances are those of that mean.

    `share` (of the estimate), `draw_share`, `ratio`, `height` and `checks` run over all batches in time order.
    """

    epochs: Sequence[Epoch]
    epoch_share: Floats
    log_mean: float
    count: int
    share: Floats
    draw_share: Floats
    ratio: Floats
    height: Floats
    checks: Floats
    independent: float
    variance: Variance
    chain_excess: float
    chain_probability: float


def gather(epochs: Sequence[Epoch], checks: int) -> Ledger | None:
    """None until there are enough batches, and a ratio above zero."""
    epochs = [epoch for epoch in epochs if epoch.sums.weight > 0]
    sums = [epoch.sums for epoch in epochs]
    lengths = [len(own.batches) for own in sums]
    if sum(lengths) < LEAST_BATCHES:
        return None
    weight, weight_squares, mean, squares, log_unit, weight_unit = np.array(
        [(own.weight, own.weight_squares, own.mean, own.squares, own.log_unit, own.weight_unit) for own in sums]
    ).T
    predicted, least = np.array([(epoch.variance, epoch.least_variance) for epoch in epochs]).T
    per_weight = weight_unit / weight_unit.max() / predicted
    per_weight /= per_weight @ weight
    epoch_share = per_weight * weight
    per_ratio = np.exp(log_unit - log_unit.max())
    overall = epoch_share @ (mean * per_ratio)
    if not 0 < overall < np.inf:
        return None
    per_ratio /= overall

    table = np.concatenate([own.batches[:, : CHECKS + checks] for own in sums])
    share = table[:, WEIGHT] * np.repeat(per_weight, lengths)
    divisor = np.maximum(table[:, WEIGHT], 1e-300)
    means = table[:, RATIO:] * (np.repeat(per_ratio, lengths) / divisor)[:, None]

    # Were the draws independent, Welford's sums would give the variance. Truncation alone gives at least `known`.
    leverage = per_weight**2 * weight_squares
    observed, known = float(leverage @ (squares / weight * per_ratio**2)), float(leverage @ least)
    variance = by_time = serial_variance(means[:, 0], share)
    chain_excess = chain_probability = np.nan
    groups = np.array([own.groups for own in sums])
    group_share = per_weight @ groups[:, :, 0]
    present = group_share > 0
    if group_share.max() < 0.8:
        group_ratio = ((per_weight * per_ratio) @ groups[:, :, 1])[present] / group_share[present]
        by_chain = independent_variance(group_ratio, group_share[present])
        by_time = by_time._replace(value=max(by_time.value, observed))
        variance = reconciled(by_time, by_chain)
        chain_excess, chain_probability = (
            by_chain.value / (by_time.value + 1e-300),
            excess_probability(by_chain, by_time),
        )
    correlation_time = max(variance.value / (observed + 1e-300), 1.0)
    return Ledger(
        epochs,
        epoch_share,
        float(log_unit.max() + np.log(overall)),
        sum(own.count for own in sums),
        share,
        shares(table[:, WEIGHT] * np.repeat(weight_unit / weight_unit.max(), lengths)),
        means[:, 0],
        table[:, HEIGHT] / divisor,
        means[:, 1:],
        max(observed, known),
        Variance(max(variance.value, correlation_time * max(observed, known)), variance.degrees),
        chain_excess,
        chain_probability,
    )

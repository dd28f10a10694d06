"""Joins the epochs' sums into one estimate of 1/Z, with its variance.

This is reciprocal importance sampling (Gelfand and Dey). Draw i of epoch e has a weight w_i and a ratio
r_i = f_e(x_i) / p(x_i), whose mean over the posterior is 1/Z. With v_e the relative variance predicted for that epoch,

    1/Z ≈ R = Σ_i a_i r_i,   a_i = (w_i / v_e) / Σ_j (w_j / v_e(j)).

By the delta method the variance of log Z is that of R, divided by R². For independent draws it is Σ_i a_i² s_e², with
s_e² the variance of r / R in the epoch. For correlated ones it comes from batch means: see `base.batch_means`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streaming_arrogance.base.arrays import Floats, shares
from streaming_arrogance.base.batch_means import (
    Variance,
    excess_probability,
    independent_variance,
    serial_variance,
    variance_of_the_mean,
)
from streaming_arrogance.evidence.epoch import Epoch
from streaming_arrogance.evidence.sums import CHECKS, HEIGHT, RATIO, WEIGHT, Sums

LEAST_BATCHES = 4
# Beyond this share in one group of chains, the scatter between groups says nothing.
_MOST_GROUP_SHARE = 0.8
_TINY = 1e-300


@dataclass(frozen=True)
class Ledger:
    """Ratios here are relative to their mean, R = exp(`log_mean`), and variances are those of that mean.

    `share` (of the estimate), `draw_share`, `ratio`, `height` and `checks` run over all batches in time order.
    `independent` is the variance were the draws independent. `chain_excess` is the variance between chains over that
    between batches in time, and `chain_probability` the chance of so large a one.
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
    predicted, least = np.array([(epoch.variance, epoch.least_variance + epoch.least_misfit) for epoch in epochs]).T
    # Each epoch keeps its sums in units of its own. These factors turn a stored weight into a_i, and a ratio into r/R.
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
    divisor = np.maximum(table[:, WEIGHT], _TINY)
    means = table[:, RATIO:] * (np.repeat(per_ratio, lengths) / divisor)[:, None]

    squared_shares = per_weight**2 * weight_squares  # Σ a_i², by epoch
    observed = float(squared_shares @ (squares / weight * per_ratio**2))
    # This much was known beforehand, so a run that met the taper or the worst fit too seldom cannot claim less.
    independent = max(observed, float(squared_shares @ least))
    by_time, by_chain = serial_variance(means[:, 0], share), _between_chains(sums, per_weight, per_ratio)
    variance, floored = variance_of_the_mean(by_time, by_chain, observed), variance_of_the_mean(by_time, None, observed)
    correlation_time = max(variance.value / (observed + _TINY), 1.0)
    return Ledger(
        epochs=epochs,
        epoch_share=epoch_share,
        log_mean=float(log_unit.max() + np.log(overall)),
        count=sum(own.count for own in sums),
        share=share,
        draw_share=shares(table[:, WEIGHT] * np.repeat(weight_unit / weight_unit.max(), lengths)),
        ratio=means[:, 0],
        height=table[:, HEIGHT] / divisor,
        checks=means[:, 1:],
        independent=independent,
        variance=Variance(max(variance.value, correlation_time * independent), variance.degrees),
        chain_excess=np.nan if by_chain is None else by_chain.value / (floored.value + _TINY),
        chain_probability=np.nan if by_chain is None else excess_probability(by_chain, floored),
    )


def _between_chains(sums: list[Sums], per_weight: Floats, per_ratio: Floats) -> Variance | None:
    """The variance of R from the scatter of the groups of chains, each taken as one independent batch."""
    groups = np.array([own.groups for own in sums])
    group_share = per_weight @ groups[:, :, 0]
    if not group_share.max() < _MOST_GROUP_SHARE:
        return None
    present = group_share > 0
    group_ratio = ((per_weight * per_ratio) @ groups[:, :, 1])[present] / group_share[present]
    return independent_variance(group_ratio, group_share[present])

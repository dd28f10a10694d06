"""Splits the reservoir into draws that train a target and draws that judge it."""

from __future__ import annotations

import numpy as np

from streaming_arrogance.base.arrays import Bools, shares
from streaming_arrogance.base.numerics import FitError
from streaming_arrogance.stream.rows import Rows, grouped_by_chain, places
from streaming_arrogance.targets.protocol import Sample

_GAP_RANGE = (0.05, 0.25)
# Beyond so many parameters, with this share of independent rows among at least so many, a short block is held out.
_MANY_PARAMETERS, _WELL_MIXED, _LEAST_THRIFTY_ROWS = 20, 0.25, 1000
_SHORT_BLOCK, _SHORT_GAP = 0.12, 0.02
_ABOUT_A_QUARTER = (0.15, 0.35)  # whole chains are held out only if they hold this share of each half of the run
_MOST_GAP_BESIDE_A_BLOCK = 0.1  # it has one on either side


def split(rows: Rows, effective: float, chains_disagree: bool) -> tuple[Sample, Sample]:
    """Training and held-out draws for the next target.

    A well-mixed run of many parameters holds out only a short block: there the families differ plainly, and every
    training row counts.
    """
    training, held = partition(rows, effective, chains_disagree)
    if len(rows.x) > _MANY_PARAMETERS and effective > _WELL_MIXED * len(rows) and len(rows) >= _LEAST_THRIFTY_ROWS:
        position = np.arange(len(rows)) / len(rows)
        training, held = _without_rests(rows, position < 1 - _SHORT_BLOCK - _SHORT_GAP), position >= 1 - _SHORT_BLOCK
    return distinct(rows, training, effective), distinct(rows, held, effective)


def partition(rows: Rows, effective: float, chains_disagree: bool, quarter: int = 3) -> tuple[Bools, Bools]:
    """Training rows, and one quarter held out. Neighbours score too high, so that is whole chains or a long block."""
    position, half, gap = np.arange(len(rows)) / len(rows), len(rows) // 2, gap_share(rows, effective)
    last = rows.chain % 4 == 3
    least, most = _ABOUT_A_QUARTER
    if not chains_disagree and least < last[:half].mean() < most and least < last[half:].mean() < most:
        held = rows.chain % 4 == quarter
        return _without_rests(rows, position < 1 - gap) & ~held, held
    start, end, gap = quarter / 4, (quarter + 1) / 4, min(gap, _MOST_GAP_BESIDE_A_BLOCK)
    return _without_rests(rows, (position < start - gap) | (position >= end + gap)), (start <= position) & (
        position < end
    )


def _without_rests(rows: Rows, clear: Bools) -> Bools:
    """A chain that rests on one point across a gap would meet a target fitted to that very point."""
    place = places(rows.x, rows.log_prob)
    return clear & ~np.isin(place, place[~clear])


def gap_share(rows: Rows, effective: float) -> float:
    """The share of the rows that spans two autocorrelation times of the chains now running."""
    running = len(np.unique(rows.chain[-len(rows) // 8 :]))
    return float(np.clip(2 * running / effective, *_GAP_RANGE))


def distinct(rows: Rows, chosen: Bools, effective: float) -> Sample:
    """A chain's repeats of one draw become one row with their total weight."""
    order = np.flatnonzero(chosen)
    if not len(order):
        raise FitError("the chains hardly move")
    order = order[grouped_by_chain(rows.chain[order])]
    x, log_prob = rows.x.take(order, axis=1), rows.log_prob[order]
    starts = np.flatnonzero(np.append(True, (x[:, 1:] != x[:, :-1]).any(axis=0)))
    weight = np.add.reduceat(shares(rows.weight[order]), starts)
    gradient = None if rows.gradient is None else rows.gradient.take(order[starts], axis=1)
    effective = min(effective * chosen.mean(), float(len(starts)))
    return Sample(x.take(starts, axis=1), log_prob[starts], weight, effective, gradient)

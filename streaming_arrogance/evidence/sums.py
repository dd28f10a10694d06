"""Running sums of the ratios f/p under one target, in bounded memory."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from streaming_arrogance.base.arrays import Floats
from streaming_arrogance.base.stored import require, stored
from streaming_arrogance.stream.rows import Rows
from streaming_arrogance.targets.protocol import Scored

MOST_BATCHES = 64
MOST_GROUPS = 64
TAIL_LENGTH = 256
# In a batch of this many rows, which only a very long run has, the checks read one block in so many.
_LONG_BATCH, _BLOCKS_PER_CHECK = 32_000, 4

# Columns of `batches`: a count, then sums of the weight times 1, the log density, the ratio, and
# the ratio times each check.
COUNT, WEIGHT, HEIGHT, RATIO, CHECKS = range(5)


@stored("sums")
@dataclass
class Sums:
    """Ratios are in units of exp(`log_unit`) and weights of `weight_unit`: the largest of each so far.

    `mean` and `squares` are Welford's. A batch is a stretch of time across all chains, closed once it has `span` rows;
    a group is every row of some chains, with sums of the weight and of the weighted ratio.
    `largest` holds the logs of the largest distinct weighted ratios.
    """

    batches: Annotated[Floats, "batches columns"]
    groups: Annotated[Floats, "groups 2"]
    largest: Annotated[Floats, "largest"]
    span: int
    count: int = 0
    log_unit: float = -np.inf
    weight_unit: float = 0.0
    weight: float = 0.0
    weight_squares: float = 0.0
    mean: float = 0.0
    squares: float = 0.0

    def add(self, rows: Rows, scored: Scored) -> bool:
        """Returns whether the checks read this block."""
        ratio = scored.log_density - rows.log_prob
        self._rescale(float(ratio.max()), float(rows.weight.max()))
        # In place, since a block's arrays only just fit the processor's cache.
        ratio -= self.log_unit if self.log_unit > -np.inf else 0.0
        np.exp(ratio, out=ratio)
        weight = rows.weight / self.weight_unit
        weighted = weight * ratio
        totals = [len(rows), weight.sum(), weight @ rows.log_prob, weighted.sum()]
        self._add_moments(weight, ratio, totals[WEIGHT], totals[RATIO])
        batch = self._open_batch()
        stride = _BLOCKS_PER_CHECK if self.span >= _LONG_BATCH else 1
        if is_checked := not batch[COUNT] // len(rows) % stride:
            # Their mean is zero at any scale, and at this one their variance is as if all blocks were read.
            batch[CHECKS:] += stride**0.5 * scored.check_sums(weighted)
        batch[:CHECKS] += totals
        group = rows.chain % MOST_GROUPS if len(self.groups) == MOST_GROUPS else rows.chain
        for column, values in enumerate((weight, weighted)):
            self.groups[:, column] += np.bincount(group, values, len(self.groups))
        self._add_largest(weighted)
        self.count += len(rows)
        return is_checked

    def check(self) -> None:
        require(self.span > 0 and self.count >= 0 and len(self.batches) <= MOST_BATCHES, "the number of batches")

    def _rescale(self, log_ratio: float, weight: float) -> None:
        if log_ratio > self.log_unit:
            factor = float(np.exp(self.log_unit - log_ratio))
            self.log_unit = log_ratio
            self.mean *= factor
            self.squares *= factor * factor
            self.batches[:, RATIO:] *= factor
            self.groups[:, 1] *= factor
        if weight > self.weight_unit:
            factor, self.weight_unit = self.weight_unit / weight, weight
            self.weight *= factor
            self.weight_squares *= factor * factor
            self.squares *= factor
            self.batches[:, WEIGHT:] *= factor
            self.groups *= factor

    def _add_moments(self, weight: Floats, ratio: Floats, added: float, total: float) -> None:
        if added > 0:
            change, before = total / added - self.mean, self.weight
            self.weight = float(before + added)
            self.squares += float(weight @ (ratio - total / added) ** 2 + change**2 * before * added / self.weight)
            self.mean += float(change * added / self.weight)
            self.weight_squares += float(weight @ weight)

    def _open_batch(self) -> Floats:
        if not len(self.batches) or self.batches[-1, COUNT] >= self.span:
            if len(self.batches) == MOST_BATCHES:
                self.batches = self.batches[::2] + self.batches[1::2]
                self.span = int(np.nan_to_num(np.median(self.batches[:, COUNT]), nan=1).clip(1, 2**61))
            self.batches = np.concatenate([self.batches, np.zeros((1, self.batches.shape[1]))])
        return np.asarray(self.batches[-1])

    def _add_largest(self, weighted: Floats) -> None:
        offset = self.log_unit + np.log(self.weight_unit)
        least = np.exp(self.largest[0] - offset) if len(self.largest) == TAIL_LENGTH else 0.0
        large = weighted[weighted > least]
        if len(large):
            merged = np.sort(np.concatenate([self.largest, np.log(large) + offset]))
            self.largest = merged[np.append(merged[:-1] != merged[1:], True)][-TAIL_LENGTH:]


def new_sums(nchains: int, checks: int) -> Sums:
    """A batch spans at least one step, so that correlation in time shows between neighbouring batches."""
    return Sums(np.zeros((0, CHECKS + checks)), np.zeros((min(nchains, MOST_GROUPS), 2)), np.zeros(0), nchains)

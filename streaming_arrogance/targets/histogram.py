"""The paper's target: a sparse histogram in which a bin's height is the lowest density seen in it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from scipy import special
from sortedcontainers import SortedDict

from streaming_arrogance.base.arrays import Floats, Ints, standardised
from streaming_arrogance.base.numerics import FitError
from streaming_arrogance.base.stored import require, stored
from streaming_arrogance.targets.protocol import Sample, Scored, rank_checks

TUNING_DRAWS = 40
# Cells are numbered from this offset, so that the bytes of their numbers sort as the numbers do.
_OFFSET = 2**31
_LOG2_WIDTHS, _BISECTIONS = (-16.0, 4.0), 12  # widths are sought in this range, in units of the spread


@stored("histogram")
@dataclass(frozen=True)
class Histogram:
    """`cells` is sorted, and `log_height` is normalised over the bins as clipped to the bounds."""

    origin: Annotated[Floats, "ndim"]
    width: Annotated[Floats, "ndim"]
    low: Annotated[Floats, "ndim"]
    high: Annotated[Floats, "ndim"]
    cells: Annotated[Ints, "bins ndim"]
    log_height: Annotated[Floats, "bins"]

    @property
    def name(self) -> str:
        return "histogram"

    @property
    def least_variance(self) -> float:
        return 0.0

    def log_density(self, x: Floats) -> Floats:
        return self._look_up(x)[0]

    def score(self, x: Floats) -> Scored:
        log_density, place = self._look_up(x)

        def check_sums(weight: Floats) -> Floats:
            inside = np.flatnonzero(weight)
            bins, (start, size) = place[inside], self._boxes
            within = (2 * (x[:, inside] - start[:, bins]) / size[:, bins] - 1) * 3**0.5
            return np.vstack([self._bin_checks[:, bins], within, (within * within - 1) * 1.25**0.5]) @ weight[inside]

        return Scored(log_density, check_sums)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        start, size = self._boxes
        place = np.searchsorted(np.cumsum(self._mass)[:-1], rng.random(count))
        return start[:, place] + size[:, place] * rng.random((len(start), count))

    def check(self) -> None:
        require(len(self.cells) > 0, "the number of bins")

    def _look_up(self, x: Floats) -> tuple[Floats, Ints]:
        keys = _keys(_cells(x, self.origin, self.width))
        place = np.minimum(np.searchsorted(self._sorted_keys, keys), len(self.cells) - 1)
        inside = ((x >= self.low[:, None]) & (x <= self.high[:, None])).all(axis=0)
        return np.where(inside & (self._sorted_keys[place] == keys), self.log_height[place], -np.inf), place

    @cached_property
    def _sorted_keys(self) -> NDArray[Any]:
        return _keys(self.cells)

    @cached_property
    def _boxes(self) -> tuple[Floats, Floats]:
        return _clipped_boxes(self.cells, self.origin, self.width, self.low, self.high)

    @cached_property
    def _mass(self) -> Floats:
        return np.asarray(np.exp(self.log_height + np.log(self._boxes[1]).sum(axis=0)))

    @cached_property
    def _bin_checks(self) -> Floats:
        """Functions of a bin's rank by height, and of its position."""
        by_height = np.argsort(-self.log_height, kind="stable")
        ranks = np.empty((3, len(self.cells)))
        ranks[:, by_height] = rank_checks(self._mass[by_height])
        position = np.tanh(standardised(self.cells.T.astype(np.float64)) / 3)
        position -= (position @ self._mass)[:, None]
        return np.vstack([ranks, position / np.sqrt(position**2 @ self._mass + 1e-12)[:, None]])


def build_histogram(sample: Sample, width: Floats, low: Floats, high: Floats) -> Histogram:
    origin = _origin(sample)
    lowest = SortedDict()
    for cell, height in zip(_cells(sample.x, origin, width).tolist(), sample.log_prob.tolist(), strict=True):
        lowest[tuple(cell)] = min(height, lowest.get(tuple(cell), height))
    cells, log_height = np.array(list(lowest), dtype=np.int64), np.array(list(lowest.values()))
    log_volume = np.log(_clipped_boxes(cells, origin, width, low, high)[1]).sum(axis=0)
    kept = np.isfinite(log_volume) & (np.abs(cells - _OFFSET) < _OFFSET - 1).all(axis=1)
    if not kept.any():
        raise FitError("no bin has a volume")
    log_integral = special.logsumexp(log_height[kept] + log_volume[kept])
    return Histogram(origin, width, low, high, cells[kept], log_height[kept] - log_integral)


def tune_width(sample: Sample, tuning: Floats, coverage: float = 0.5) -> Floats:
    """Widths in proportion to each axis's spread, such that the histogram covers this share of the tuning draws."""
    origin = _origin(sample)
    reach = np.abs(sample.x - origin[:, None]).max(axis=1)
    spread = reach * ((sample.x - origin[:, None]) / reach[:, None]).std(axis=1)
    wanted, narrow, wide = round(coverage * tuning.shape[1]), *_LOG2_WIDTHS
    for _ in range(_BISECTIONS):
        middle = (narrow + wide) / 2
        width = spread * 2**middle
        occupied = np.sort(_keys(_cells(sample.x, origin, width)))
        keys = _keys(_cells(tuning, origin, width))
        covered = np.count_nonzero(occupied[np.minimum(np.searchsorted(occupied, keys), len(occupied) - 1)] == keys)
        if covered == wanted:
            break
        narrow, wide = (middle, wide) if covered < wanted else (narrow, middle)
    return np.asarray(width)


def _origin(sample: Sample) -> Floats:
    """One bin is centred on the highest draw."""
    return sample.x[:, int(np.argmax(sample.log_prob))].copy()


def _cells(x: Floats, origin: Floats, width: Floats) -> Ints:
    number = np.nan_to_num(np.floor((x.T - origin) / width + 0.5), nan=_OFFSET)
    return np.asarray(np.clip(number, -_OFFSET, _OFFSET - 1).astype(np.int64) + _OFFSET)


def _keys(cells: Ints) -> NDArray[Any]:
    return np.ascontiguousarray(cells, dtype=">u4").view(f"S{4 * cells.shape[1]}").ravel()


def _clipped_boxes(cells: Ints, origin: Floats, width: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    start = origin + (cells - _OFFSET - 0.5) * width
    cut_below, cut_above = np.maximum(low - start, 0), np.maximum(start + width - high, 0)
    return np.ascontiguousarray((start + cut_below).T), np.ascontiguousarray((width - cut_below - cut_above).T)

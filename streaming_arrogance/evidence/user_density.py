"""Calls the user's log density for the bridge step, within a budget."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from streaming_arrogance.base.arrays import Floats
from streaming_arrogance.base.settings import whole_number

DEFAULT_CALLS = 4000
_CALLS_RANGE = (100, 10**7)
_MOST_ROWS_AT_ONCE = 500  # a vectorised likelihood holds rows times data in memory


class UserDensity:
    def __init__(self, function: Callable[[Any], Any], calls: int, vectorize: bool, pool: Any) -> None:
        if not callable(function):
            raise ValueError(f"log_prob_fn must be a function, got {function!r:.200}")
        if pool is not None and not callable(getattr(pool, "map", None)):
            raise ValueError(f"pool must have a map method, got {pool!r:.200}")
        self.budget = whole_number("calls", calls, *_CALLS_RANGE)
        self.calls = 0
        self._function, self._vectorize, self._map = function, vectorize, map if pool is None else pool.map

    def __call__(self, x: Floats) -> Floats:
        """The log density at points given as columns. The function gets copies, which it may change."""
        points = np.array(x.T, order="C")
        self.calls += len(points)
        if not self._vectorize:
            return np.array([_one_number(value) for value in self._map(self._function, list(points))])
        batches = (points[start : start + _MOST_ROWS_AT_ONCE] for start in range(0, len(points), _MOST_ROWS_AT_ONCE))
        return np.concatenate([np.zeros(0), *(_one_per_row(self._function(rows), len(rows)) for rows in batches)])


def _one_number(value: Any) -> float:
    """What follows the first item of a tuple or list is emcee's blobs."""
    number = _real(value[0] if isinstance(value, tuple | list) and value else value)
    if number.size != 1:
        raise ValueError(
            f"log_prob_fn must return one number for one point, but it returned shape {number.shape}. If it takes many"
            " points at once, pass vectorize=True"
        )
    return float(number.item())


def _one_per_row(values: Any, rows: int) -> Floats:
    if isinstance(values, tuple) and values and np.shape(values[0]) == (rows,):
        values = values[0]
    elif isinstance(values, list | tuple):
        values = [each[0] if isinstance(each, tuple | list) and each else each for each in values]
    numbers = _real(values)
    if numbers.shape not in ((rows,), (rows, 1)):
        raise ValueError(
            f"with vectorize=True, log_prob_fn must return shape ({rows},) for {rows} points, but it returned shape"
            f" {numbers.shape}"
        )
    return numbers.reshape(rows)


def _real(values: Any) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"log_prob_fn must return real numbers, but it returned {values!r:.200}")
    return array.astype(np.float64)

"""What a test posterior is, and the pieces that several share."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Bounds = tuple[tuple[float, float], ...]
Density = Callable[[Array], Array]
Sampler = Callable[[np.random.Generator, int], Array]

LOG_2PI = math.log(2 * math.pi)
FREE, POSITIVE, UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


@dataclass(frozen=True)
class Posterior:
    """An unnormalised density whose integral is exp(`log_z`), with `draw(rng, n)` for exact independent draws."""

    ndim: int
    log_z: float
    log_prob_inside: Density
    draw: Sampler
    bounds: Bounds | None = None

    def log_prob(self, x: Array) -> Array:
        """The log density of each row of an (n, ndim) array; -inf outside the bounds."""
        if self.bounds is None:
            return self.log_prob_inside(x)
        low, high = np.array(self.bounds).T
        inside = ((low < x) & (x < high)).all(axis=1)
        values = np.full(len(x), -np.inf)
        values[inside] = self.log_prob_inside(x[inside])
        return values


def log_normal(x: Array | float, mean: Array | float = 0.0, sd: Array | float = 1.0) -> Array:
    return np.asarray(-(np.square((x - mean) / sd) + LOG_2PI) / 2 - np.log(sd))


def log_gamma(x: Array, shape: float, rate: Array | float) -> Array:
    return np.asarray(shape * np.log(rate * x) - np.log(x) - rate * x - math.lgamma(shape))


def by_rejection(propose: Sampler, acceptance: Density) -> Sampler:
    """Keep each proposal with the probability that `acceptance` gives it."""

    def draw(rng: np.random.Generator, n: int) -> Array:
        kept: list[Array] = []
        while sum(map(len, kept)) < n:
            proposals = propose(rng, n + 100)
            kept.append(proposals[rng.random(len(proposals)) < acceptance(proposals)])
        return np.concatenate(kept)[:n]

    return draw

"""Where a target and the chain's draws differ most, for showing a user why a result is flagged."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from streaming_arrogance.base.arrays import Floats, evenly, shares
from streaming_arrogance.base.numerics import quietly
from streaming_arrogance.evidence.state import State

_MOST_DRAWS, _MOST_PAIRED, _BINS = 4000, 12, 8
_LEAST_UNSEEN = 200


class Overlay(NamedTuple):
    """The chain's draws, their weights and their log ratios about the mean ratio; and the target's `own` draws.

    `worst` ranks the parameters by how far the two differ, and `pair` is the two in whose plane they differ most.
    """

    x: Floats
    weight: Floats
    log_ratio: Floats
    own: Floats
    worst: list[int]
    pair: tuple[int, int] | None


@quietly()
def overlay(state: State) -> Overlay | None:
    """None without a target. The ratios are those of draws that it was not fitted to, once there are enough."""
    if state.target is None or not len(rows := state.settled_rows()):
        return None
    later = rows.index >= state.epochs[-1].first_index
    judged = rows.take(later) if np.count_nonzero(later) >= _LEAST_UNSEEN else rows
    log_ratio = state.target.score(judged.x).log_density - judged.log_prob
    log_ratio -= special.logsumexp(log_ratio, b=shares(judged.weight))
    rows = rows.take(evenly(len(rows), _MOST_DRAWS))
    rng, weight = np.random.default_rng(state.settings.seed), shares(rows.weight)
    own = state.target.sample(rng, _MOST_DRAWS)
    own = rng.permutation(own[:, np.isfinite(own).all(axis=0)], axis=1)
    # The outermost bins lie beyond every draw of the chain, so that a wall stands out.
    levels = np.concatenate([[0], special.ndtr(np.linspace(-2, 2, _BINS - 3)), [1]])
    edges = np.quantile(rows.x, levels, axis=1).T
    ours, theirs = (np.array([np.searchsorted(*each) for each in zip(edges, x, strict=True)]) for x in (rows.x, own))

    def distance(axes: tuple[int, ...]) -> float:
        """Hellinger's, squared, between the two sets of draws in the bins of these parameters."""
        cells = [np.ravel_multi_index(tuple(bins[list(axes)]), (_BINS,) * len(axes)) for bins in (ours, theirs)]
        first = np.bincount(cells[0], weight, _BINS ** len(axes))
        second = np.bincount(cells[1], minlength=len(first)) / max(own.shape[1], 1)
        return float(((np.sqrt(first) - np.sqrt(second)) ** 2).sum())

    worst = sorted(range(len(own)), key=lambda axis: -distance((axis,)))
    pair = max(combinations(worst[:_MOST_PAIRED], 2), key=distance, default=None)
    return Overlay(rows.x, weight, log_ratio, own, worst, pair)

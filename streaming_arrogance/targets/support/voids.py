"""Searches for a region that holds a target's draws but none of the chain's, in places that `edges` does not look."""

from __future__ import annotations

import math

import numpy as np

from streaming_arrogance.base.arrays import Floats, squared_norm, whitening

# The search itself finds some void, and a larger one the more freedom it has. These are the draws that chance puts
# in the fullest gap, beyond the log of the number of gaps; and in the fullest cap, with so many more for each axis.
_GAP_DRAWS, _CAP_DRAWS, _CAP_DRAWS_PER_AXIS = 10, 24, 4
_LEAST_EFFECTIVE = 1500
_MOST_TURNED_AXES = 16
_STARTS, _OUTER_DRAWS = 20, 1000


def void_mass(x: Floats, own: Floats, effective: float, rng: np.random.Generator) -> float:
    """The share of the target's draws, `own`, in the fullest void among the chain's, `x`; 0 if chance explains it."""
    if effective < _LEAST_EFFECTIVE:
        return 0.0
    gap = _widest_gap(x, own)
    cap = _widest_cap(x, own, rng) if 1 < len(x) <= _MOST_TURNED_AXES else 0.0
    gap_by_chance = (math.log(x.size) + _GAP_DRAWS) * (1 / effective + 1 / own.shape[1])
    cap_by_chance = (_CAP_DRAWS + _CAP_DRAWS_PER_AXIS * len(x)) / effective
    return max(gap if gap > gap_by_chance else 0.0, cap if cap > cap_by_chance else 0.0)


def _widest_gap(x: Floats, own: Floats) -> float:
    """Between two neighbouring values of one parameter."""
    pairs = zip(np.sort(x, axis=1), np.sort(own, axis=1), strict=True)
    return float(max(np.diff(np.searchsorted(theirs, ours)).max() for ours, theirs in pairs) / own.shape[1])


def _widest_cap(x: Floats, own: Floats, rng: np.random.Generator) -> float:
    """Beyond a flat wall at any angle: turn directions away from the draws that lie farthest along them."""
    try:
        centre, matrix = whitening(x, np.ones(x.shape[1]))
    except np.linalg.LinAlgError:
        return 0.0
    z = matrix @ (x - centre[:, None])
    outer = z[:, np.argsort(squared_norm(z))[-_OUTER_DRAWS:]].astype(np.float32)
    directions = np.vstack([-outer.mean(axis=1), rng.standard_normal((_STARTS, len(x)))]).astype(np.float32)
    for sharpness in np.geomspace(1.5, 40, 36).tolist():
        directions /= np.linalg.norm(directions, axis=1)[:, None]
        along = directions @ outer
        weight = np.exp(np.maximum(sharpness * (along - along.max(axis=1)[:, None]), -30))
        pull = weight @ outer.T / weight.sum(axis=1)[:, None]
        directions -= (pull - (pull * directions).sum(axis=1)[:, None] * directions) * (0.6 / sharpness)
    nearest = np.argsort((directions @ outer).max(axis=1) / np.linalg.norm(directions, axis=1))[:4]
    normals = directions[nearest].astype(np.float64) @ matrix
    return float((normals @ own > (normals @ x).max(axis=1)[:, None]).mean(axis=1).max())

"""Whether the gradients belong to the draws, by Stein's identity.

For a function b of one parameter that vanishes at both ends of its range, the posterior mean of b · ∂log p + b' is
zero, whatever bounds that parameter has. A reversed sign, other coordinates and columns out of order all break it.
"""

from __future__ import annotations

import numpy as np

from streaming_arrogance.base.arrays import evenly, shares
from streaming_arrogance.stream.rows import Rows

_LEAST_ROWS, _MOST_ROWS = 40, 4000
_RANGE = (0.01, 0.99)  # the quantiles between which b lives
# A mean must be this many errors from zero, and this share of the size of b', since slow mixing moves it a little.
_CLEAR_ERRORS, _CLEAR_SHARE = 6, 0.3


def gradients_misfit(rows: Rows, effective: float) -> bool:
    """False when too few rows have a gradient to tell."""
    known = np.zeros(0, dtype=np.int64) if rows.gradient is None else np.flatnonzero(np.isfinite(rows.gradient[0]))
    if len(known) < _LEAST_ROWS:
        return False
    few = rows.take(known[evenly(len(known), _MOST_ROWS)])
    assert few.gradient is not None
    low, high = np.quantile(few.x, _RANGE, axis=1)[:, :, None]
    u, slope = np.clip((2 * few.x - low - high) / (high - low), -1, 1), few.gradient * (high - low) / 2
    room, weight, count = 1 - u * u, shares(few.weight), min(effective * len(known) / len(rows), len(few))
    for bump, derivative in ((room**2, -4 * u * room), (u * room**2, room * (1 - 5 * u * u))):
        terms, size = bump * slope + derivative, np.abs(derivative) @ weight
        # Each parameter, and then their average, in which a fault common to all shows sooner.
        terms, size = np.vstack([terms, terms.mean(axis=0)]), np.append(size, size.mean())
        mean = terms @ weight
        error = np.sqrt((terms - mean[:, None]) ** 2 @ weight / count)
        if not (np.abs(mean) <= np.maximum(_CLEAR_ERRORS * error, _CLEAR_SHARE * size)).all():
            return True
    return False

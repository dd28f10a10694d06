"""How well the chains mix, judged from the reservoir."""

from __future__ import annotations

import numpy as np

from streaming_arrogance.base.arrays import Floats, Ints, evenly, shares, standardised
from streaming_arrogance.stream.rows import Rows

_MOST_COLUMNS = 48
_LEAST_ROWS_PER_CHAIN = 8


def traces(rows: Rows) -> Floats:
    """The log density and the parameters, standardised, with outliers pulled in."""
    columns = np.vstack([rows.log_prob, rows.x[evenly(len(rows.x), _MOST_COLUMNS)]])
    return np.clip(standardised(columns), -6, 6)


def effective_size(rows: Rows, values: Floats, by_chain: Ints) -> float:
    """From batch means, cut once across time and once along the chains: whichever shows more correlation."""
    weight = shares(rows.weight)
    offset = values - (values @ weight)[:, None]
    weighted = offset * weight
    variance = np.einsum("ij,ij->i", weighted, offset)
    moving = variance > 0
    inverse = float(weight @ weight)
    for terms, count in ((weighted, 16), (weighted[:, by_chain], 32)):
        if moving.any() and len(rows) >= count:
            sums = np.add.reduceat(terms, np.linspace(0, len(rows), count + 1).astype(np.int64)[:-1], axis=1)
            inverse = max(
                inverse, float(np.mean((sums**2).sum(axis=1)[moving] / variance[moving])) * count / (count - 1)
            )
    return 1 / inverse


def r_hat(rows: Rows, values: Floats) -> float:
    """The largest potential scale reduction among the columns; nan without two chains that are long enough."""
    counts = np.bincount(rows.chain)
    long_enough = counts >= _LEAST_ROWS_PER_CHAIN
    if np.count_nonzero(long_enough) < 2:
        return np.nan
    weight = shares(rows.weight * long_enough[rows.chain])
    mass = np.bincount(rows.chain, weight)[long_enough]
    offset = values - (values @ weight)[:, None]
    weighted = offset * weight
    sums = np.array([np.bincount(rows.chain, column)[long_enough] for column in weighted])
    between, total = (sums**2 / mass).sum(axis=1), np.einsum("ij,ij->i", weighted, offset)
    ratio = np.nan_to_num(between / np.maximum(total - between, 1e-6 * total))
    return float(np.sqrt(1 + ratio.max() * len(mass) / (len(mass) - 1)))

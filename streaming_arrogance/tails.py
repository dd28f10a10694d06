"""How heavy the tail of the ratios is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streaming_arrogance.arrays import Floats
from streaming_arrogance.ledger import Ledger
from streaming_arrogance.sums import TAIL_LENGTH

_LEAST_TAIL = 20


class Tail(NamedTuple):
    """`pareto_k` ignores scale. `hill` estimates the same index, but stays small while the large ratios are harmless."""

    pareto_k: float
    hill: float


def ratio_tail(ledger: Ledger) -> Tail:
    """The tail of the distinct contributions to the estimate, since repeats of one draw would look like a cliff."""
    largest = np.sort(np.concatenate([epoch.sums.largest - np.log(epoch.variance) for epoch in ledger.epochs]))
    counts = np.array([epoch.sums.count for epoch in ledger.epochs])
    rows = 1 / np.sum(ledger.epoch_share**2 / counts)
    length = int(min(np.nan_to_num(min(rows / 8, 3 * np.sqrt(rows))), TAIL_LENGTH - 1, len(largest) // 2))
    if length < _LEAST_TAIL:
        return Tail(np.nan, np.nan)
    excess = largest[-length:] - largest[-length - 1]
    return Tail(pareto_k(np.expm1(np.minimum(excess, 300))), float(excess.mean()))


def pareto_k(exceedances: Floats) -> float:
    """The shape of a generalised Pareto distribution, from sorted values: Zhang and Stephens' (2009) posterior mean."""
    count, points = len(exceedances), 20 + int(np.sqrt(len(exceedances)))
    quartile = exceedances[int(count / 4 + 0.5) - 1]
    theta = 1 / exceedances[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shape = np.log1p(-np.outer(theta, exceedances)).mean(axis=1)
    log_likelihood = count * (np.log(-theta / shape) - shape - 1)
    weight = np.exp(log_likelihood - log_likelihood.max())
    return float(np.log1p(-(weight @ theta) / weight.sum() * exceedances).mean())

"""Stepwise selection of terms under a quadratic loss, from its Hessian and slope alone."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from streaming_arrogance.base.arrays import Floats, Ints

_LEAST_NOVELTY = 1e-4  # the share of a term's variance that the chosen ones must leave unexplained


def forward(hessian: Floats, slope: Floats, active: int, least_gain: Floats | float, most: int) -> Ints:
    """Terms to add, best first, to the first `active` ones. A term's gain is slope² / curvature, given the others."""
    root = np.linalg.cholesky(hessian[:active, :active])
    solved = linalg.solve_triangular(
        root, np.column_stack([hessian[:active, active:], slope[:active]]), lower=True, check_finite=False
    )
    basis = solved[:, :-1]
    rest, slope = hessian[active:, active:] - basis.T @ basis, slope[active:] - solved[:, -1] @ basis
    floor, chosen = _LEAST_NOVELTY * np.diag(hessian)[active:], []
    for _ in range(min(most, len(slope))):
        novelty = rest.diagonal()
        merit = np.where(novelty > floor, slope * slope / novelty, 0.0) / least_gain
        best = int(merit.argmax())
        if not merit[best] > 1:
            break
        chosen.append(active + best)
        along = rest[best] / novelty[best]
        slope, rest = slope - along * slope[best], rest - np.outer(along, rest[best])
    return np.array(chosen, dtype=np.int64)


def backward(covariance: Floats, optimum: Floats, least_gain: Floats) -> tuple[Ints, Floats]:
    """The terms worth keeping, and the optimum without the others. `covariance` is the Hessian's inverse."""
    kept = np.ones(len(optimum), dtype=bool)
    while True:
        merit = np.where(kept & (least_gain > 0), optimum * optimum / covariance.diagonal() / least_gain, np.inf)
        worst = int(merit.argmin())
        if not merit[worst] < 1:
            return np.flatnonzero(kept), optimum
        along = covariance[worst] / covariance[worst, worst]
        optimum, covariance = optimum - along * optimum[worst], covariance - np.outer(along, covariance[worst])
        kept[worst] = False


def sparse_regression(
    gram: Floats, cross: Floats, total: float, allowed: Floats, least_share: float, most: int, first: int = -1
) -> Ints:
    """Forward selection among very many regressors, each of which must remove `least_share` of what is left.

    `cross` and `total` are the response's products with the regressors and itself, and `allowed` is 1 or 0 for each.
    The regressor `first`, if any, is taken outright.
    """
    basis, novelty, rest = np.empty((most + 1, len(cross))), gram.diagonal().copy(), cross.copy()
    floor, least_total = _LEAST_NOVELTY * gram.diagonal(), 1e-7 * total
    chosen: list[int] = []
    for step in range(most + (first >= 0)):
        gains = np.where(novelty > floor, rest * rest / novelty, 0.0)
        best = first if first >= 0 and not step else int((gains * allowed).argmax())
        if (step or first < 0) and not gains[best] * allowed[best] > max(least_share * total, least_total):
            break
        chosen.append(best)
        size = np.sqrt(novelty[best])
        basis[step] = (gram[best] - basis[:step, best] @ basis[:step]) / size
        total -= gains[best]
        rest -= basis[step] * (rest[best] / size)
        novelty -= basis[step] ** 2
    return np.array(chosen, dtype=np.int64)

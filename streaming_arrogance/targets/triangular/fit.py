"""Fits a triangular map to the heights, adding only the terms that they call for."""

from __future__ import annotations

import numpy as np

from streaming_arrogance.base.arrays import Floats, Ints
from streaming_arrogance.targets.fitting.heights import CLOSE_ENOUGH, misfit, refine, telling_rows
from streaming_arrogance.targets.protocol import Sample
from streaming_arrogance.targets.support.warp import Warp
from streaming_arrogance.targets.triangular.density import MEAN, TriangularMap, with_terms
from streaming_arrogance.targets.triangular.features import FeatureValues, is_gentle, last_axis
from streaming_arrogance.targets.triangular.start import starting_maps

_ROUNDS = 5
_MOST_ADDED = 4  # to one mean or log scale in one round


def fit_triangular(sample: Sample, warp: Warp) -> TriangularMap | None:
    """None when there are too few draws for so many terms."""
    ndim = len(sample.x)
    least_size = ndim * (ndim + 5) // 2 + 5 * min(ndim, 16)
    if len(sample) < 1.25 * least_size:
        return None
    few = sample.thinned(max(1500, 3 * least_size))
    trials = []
    for start, offered in starting_maps(few, sample.thinned(max(6000, len(few))), warp):
        trials.append((*refine(start, few, 4), offered))
        if trials[-1][1] < 10 * CLOSE_ENOUGH:
            break
    fitted, _, offered = min(trials, key=lambda trial: np.nan_to_num(trial[1], nan=np.inf))
    fitted, loss = refine(fitted, sample, 3)
    for _ in range(_ROUNDS):
        grown = _grown(fitted, offered, telling_rows(fitted, sample)) if loss > 2 * CLOSE_ENOUGH else None
        if grown is None:
            break
        grown, new_loss = refine(grown, sample, 4)
        if not new_loss < loss:
            break
        fitted, loss, gained = grown, new_loss, new_loss < 0.8 * loss
        if not gained:
            break
    return refine(fitted, sample, 6)[0]


def _grown(fitted: TriangularMap, offered: Ints, sample: Sample) -> TriangularMap | None:
    """The map with the most promising unused terms added at zero, or None if none is significant."""
    ndim = len(fitted.origin)
    place = {tuple(feature): number for number, feature in enumerate(offered.tolist())}
    part, axis, feature = fitted.terms.T
    active = part, axis, np.array([place[tuple(row)] for row in fitted.features.tolist()])[feature]
    chosen, coefficients = np.zeros((2, ndim, len(offered)), dtype=bool), np.zeros((2, ndim, len(offered)))
    chosen[active], coefficients[active] = True, fitted.coefficients

    found = fitted.run(sample.x)
    fit = misfit(found.log_density, sample)
    by_part = np.nan_to_num(found.backward()[0] * fit.slope)
    values = FeatureValues(offered, fitted.tables, *fitted.coordinates(sample.x)).values
    slope = (by_part * (sample.weight * fit.residual)) @ values.T
    curvature = (by_part**2 * (sample.weight * fit.trust)) @ (values * values).T
    gram = (values * sample.weight) @ values.T
    scale = np.sqrt(np.diag(gram)) + 1e-300
    correlation = gram / np.outer(scale, scale)
    # Heights are exact, so correlated draws are worth more here than their effective number suggests.
    least_gain = max(16 * fit.loss / np.sqrt(len(sample) * sample.effective), CLOSE_ENOUGH / 50)
    last, gentle = last_axis(offered, ndim), is_gentle(offered, ndim)
    gains = np.zeros(chosen.shape)
    for head in np.ndindex(2, ndim):
        allowed = np.flatnonzero((last < head[1]) & (gentle | (head[0] == MEAN)))
        gains[head][allowed] = _greedy_gains(
            correlation[np.ix_(allowed, allowed)],
            np.nan_to_num(slope[head] / np.sqrt(curvature[head]))[allowed],
            np.flatnonzero(chosen[head][allowed]),
            least_gain,
        )
    room = min(len(sample) // 2 - fitted.size, max(60, 2 * ndim))
    if room <= 0 or not gains.any():
        return None
    worthwhile = max(np.sort(gains, axis=None)[-min(room, gains.size)], 0.005 * gains.max())
    return with_terms(fitted, offered, chosen | (gains >= worthwhile), coefficients)


def _greedy_gains(correlation: Floats, slope: Floats, active: Ints, least_gain: float) -> Floats:
    """How much loss each of the best few features would remove, given those before it; 0 for the rest."""
    root = np.linalg.cholesky(correlation[np.ix_(active, active)] + 1e-9 * np.eye(len(active)))
    inverse = np.linalg.inv(root)
    basis = inverse @ correlation[active]
    slope = slope - (inverse @ slope[active]) @ basis
    gains = np.zeros(len(slope))
    for _ in range(_MOST_ADDED):
        novelty = 1 - (basis * basis).sum(axis=0)
        promise = np.where(novelty > 1e-3, slope**2 / novelty, 0)
        best = int(np.argmax(promise))
        if not promise[best] > least_gain:
            break
        gains[best] = promise[best]
        direction = (correlation[best] - basis[:, best] @ basis) / np.sqrt(novelty[best])
        basis, slope = np.vstack([basis, direction]), slope - direction * slope[best] / np.sqrt(novelty[best])
    return gains

"""Fits a triangular map to the heights, adding only the terms that they call for."""

from __future__ import annotations

import numpy as np

from streaming_arrogance.base.arrays import Floats, Ints
from streaming_arrogance.targets.fitting.bend import SHAPE_SIZE
from streaming_arrogance.targets.fitting.heights import CLOSE_ENOUGH, misfit, refine, telling_rows
from streaming_arrogance.targets.protocol import Sample
from streaming_arrogance.targets.support.warp import Warp
from streaming_arrogance.targets.triangular.axis_by_axis import MOST_ALWAYS_BENT
from streaming_arrogance.targets.triangular.density import MEAN, TriangularMap, with_terms
from streaming_arrogance.targets.triangular.features import FeatureValues, is_gentle, last_axis
from streaming_arrogance.targets.triangular.start import starting_maps

_ROUNDS = 5
_MOST_ADDED = 4  # to one mean or log scale in one round
# A map may have a term for every so many rows at the start, and for every so many once it has grown.
_ROWS_PER_FIRST_TERM, _ROWS_PER_TERM = 1.25, 2
# The starts are compared on few rows, for speed. The sliced one needs more, to see into a funnel's neck.
_TRIAL_ROWS, _TRIAL_ROWS_PER_TERM, _SLICED_ROWS = 1500, 3, 6000
# Levenberg-Marquardt steps: on each start or new set of terms, on the best start, and at the end.
_TRIAL_STEPS, _FIRST_STEPS, _LAST_STEPS = 4, 3, 6
# With a loss this low, no other start is tried, and no term is added.
_GOOD_START, _GOOD_MAP = 10 * CLOSE_ENOUGH, 2 * CLOSE_ENOUGH
_SLOW_PROGRESS = 0.8  # no round follows one that leaves more than this share of the loss
_ROOM_IN_A_ROUND = 60  # or two terms for each axis, if that is more
# A term must pass this chi-squared value, and gain this share of what is close enough and of what the best one gains.
_SIGNIFICANT, _LEAST_GAIN, _LEAST_SHARE_OF_THE_BEST = 16, CLOSE_ENOUGH / 50, 0.005
_LEAST_NOVELTY = 1e-3  # the share of a feature's variance that the chosen ones must leave unexplained


def fit_triangular(sample: Sample, warp: Warp) -> TriangularMap | None:
    """None when there are too few draws for so many terms."""
    ndim = len(sample.x)
    least_size = ndim * (ndim + 5) // 2 + SHAPE_SIZE * min(ndim, MOST_ALWAYS_BENT)
    if len(sample) < _ROWS_PER_FIRST_TERM * least_size:
        return None
    few = sample.thinned(max(_TRIAL_ROWS, _TRIAL_ROWS_PER_TERM * least_size))
    trials = []
    for start, offered in starting_maps(few, sample.thinned(max(_SLICED_ROWS, len(few))), warp):
        trials.append((*refine(start, few, _TRIAL_STEPS), offered))
        if trials[-1][1] < _GOOD_START:
            break
    fitted, _, offered = min(trials, key=lambda trial: np.nan_to_num(trial[1], nan=np.inf))
    fitted, loss = refine(fitted, sample, _FIRST_STEPS)
    for _ in range(_ROUNDS):
        grown = _grown(fitted, offered, telling_rows(fitted, sample)) if loss > _GOOD_MAP else None
        if grown is None:
            break
        grown, new_loss = refine(grown, sample, _TRIAL_STEPS)
        if not new_loss < loss:
            break
        fitted, loss, gained = grown, new_loss, new_loss < _SLOW_PROGRESS * loss
        if not gained:
            break
    return refine(fitted, sample, _LAST_STEPS)[0]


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
    least_gain = max(_SIGNIFICANT * fit.loss / np.sqrt(len(sample) * sample.effective), _LEAST_GAIN)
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
    room = min(len(sample) // _ROWS_PER_TERM - fitted.size, max(_ROOM_IN_A_ROUND, 2 * ndim))
    if room <= 0 or not gains.any():
        return None
    worthwhile = max(np.sort(gains, axis=None)[-min(room, gains.size)], _LEAST_SHARE_OF_THE_BEST * gains.max())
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
        promise = np.where(novelty > _LEAST_NOVELTY, slope**2 / novelty, 0)
        best = int(np.argmax(promise))
        if not promise[best] > least_gain:
            break
        gains[best] = promise[best]
        direction = (correlation[best] - basis[:, best] @ basis) / np.sqrt(novelty[best])
        basis, slope = np.vstack([basis, direction]), slope - direction * slope[best] / np.sqrt(novelty[best])
    return gains

"""Fits a triangular map in a given frame to the draws alone, one conditional at a time."""

from __future__ import annotations

import numpy as np

from streaming_arrogance.base.arrays import Bools, Floats
from streaming_arrogance.targets.dense.dictionary import Dictionary, feature_values
from streaming_arrogance.targets.fitting.bend import SHAPE_SIZE
from streaming_arrogance.targets.fitting.stepwise import sparse_regression
from streaming_arrogance.targets.maps.density import LOG_SCALE, MEAN, TriangularMap
from streaming_arrogance.targets.maps.frame import LOG_DISTANCE, PLAIN, RAMPS, SQUARE, STEPS, WHITENED, Frame
from streaming_arrogance.targets.protocol import Sample

MOST_ALWAYS_BENT = 16
# Up to so many axes, every one is tried in curves and scales, and every pair in products. Beyond, the leading ones are.
_MOST_ALL_CURVED, _MOST_ALL_CROSSED, _LEADING = 40, 12, 4
_MOST_REWEIGHTINGS, _SETTLED_LOG_SCALE = 8, 0.05  # reweighting ends once the log scales change by this little
_SIZE_FLOOR = 0.1  # of the median residual, so that the log of one near zero is no outlier
# Chi-squared values to pass: for one of hundreds of terms, and for a bend by Jarque and Bera's test.
_SIGNIFICANT, _VISIBLY_BENT = 15, 12


def fit_axis_by_axis(frame: Frame, sample: Sample, pooled: bool = False) -> TriangularMap:
    """Reweighted least squares, keeping every linear term of a mean and whichever other terms are significant.

    A `pooled` map gets the terms of a hierarchical model outright: the few draws in its neck cannot show them.
    """
    ndim, offered, u = len(frame.origin), Dictionary(frame), frame.forward(sample.x)
    kind, single, last = offered.kind, offered.single, offered.last
    linear = (kind <= WHITENED) & single
    few = last < (ndim if ndim <= _MOST_ALL_CURVED else _LEADING)
    # The first axis is the likeliest to drive the others, so all its forms are tried from the start.
    driven = (kind > PLAIN) & (offered.first == 0) & (single | (kind >= STEPS[0]))
    driven &= not frame.rotated  # there they would make up for a poor frame, which would then never be mended
    curved = driven | few & np.where(
        single, kind == SQUARE, (kind == PLAIN) & frame.rotated & (ndim <= _MOST_ALL_CROSSED)
    )
    scaling = offered.gentle & (driven | few & ((kind == PLAIN) | (kind == LOG_DISTANCE))) | (last < 0)
    lead_kind = LOG_DISTANCE if frame.tables[1, 0].any() else PLAIN
    lead = (last < 0) | single & (last == 0) & (kind == lead_kind)
    if pooled:
        linear |= driven & single & (kind >= STEPS[0])
        curved = driven & ~single & (kind >= STEPS[0])
        scaling = lead = lead | driven & single & (kind == RAMPS[1])
    needed = linear | curved | scaling
    values = np.zeros((len(kind), len(sample)))
    values[needed] = feature_values(frame, offered.features[needed], u)
    chosen = np.zeros((2, ndim, len(kind)), dtype=bool)
    coefficients = np.zeros(chosen.shape)
    t = np.empty_like(u)
    for axis in range(ndim):
        earlier, inverse_scale = last < axis, np.ones(len(sample))
        for _ in range(_MOST_REWEIGHTINGS):
            chosen[MEAN, axis], coefficients[MEAN, axis] = _regress(
                values, u[axis], sample.weight * inverse_scale**2, earlier & linear, earlier & curved, sample.effective
            )
            residual = u[axis] - coefficients[MEAN, axis] @ values
            size = np.abs(residual) * inverse_scale
            log_size = np.log(size + _SIZE_FLOOR * np.median(size)) - np.log(inverse_scale)
            chosen[LOG_SCALE, axis], coefficients[LOG_SCALE, axis] = _regress(
                values, log_size, sample.weight, earlier & lead, earlier & scaling, sample.effective
            )
            before, inverse_scale = inverse_scale, np.exp(-coefficients[LOG_SCALE, axis] @ values)
            if np.std(np.log(before / inverse_scale)) < _SETTLED_LOG_SCALE:
                break
        t[axis] = residual * inverse_scale
        spread = min(np.sqrt(t[axis] ** 2 @ sample.weight), 2 * np.median(np.abs(t[axis])))
        t[axis] /= spread
        coefficients[LOG_SCALE, axis, 0] += np.log(spread)
    bent = np.flatnonzero(_needs_bend(t, sample))
    return offered.map(frame, chosen, coefficients, bent, np.zeros((len(bent), SHAPE_SIZE)))


def _regress(
    values: Floats, response: Floats, weight: Floats, kept: Bools, optional: Bools, effective: float
) -> tuple[Bools, Floats]:
    """Weighted least squares on the `kept` features, adding `optional` ones while they are significant."""
    columns = np.flatnonzero(kept | optional)
    design = np.vstack([values[columns], response]) * np.sqrt(weight)
    gram = design @ design.T
    gram[np.diag_indices(len(columns))] *= 1 + 1e-10
    gram, cross, total, active = gram[:-1, :-1], gram[-1, :-1], gram[-1, -1], kept[columns]
    added = sparse_regression(gram, cross, total, np.flatnonzero(active), ~active, _SIGNIFICANT / effective, len(gram))
    active[added] = True
    chosen, coefficients = np.zeros(len(values), dtype=bool), np.zeros(len(values))
    chosen[columns[active]] = True
    coefficients[chosen] = np.linalg.solve(gram[active][:, active], cross[active])
    return chosen, coefficients


def _needs_bend(t: Floats, sample: Sample) -> Bools:
    """Among many axes, bend only the first few and those visibly not normal: bends are the costly part."""
    skew, kurtosis = (t * t * t) @ sample.weight, (t * t) ** 2 @ sample.weight - 3
    visible = sample.effective * (skew**2 / 6 + kurtosis**2 / 24) > _VISIBLY_BENT
    return np.asarray(visible | (np.arange(len(t)) < (len(t) if len(t) <= MOST_ALWAYS_BENT else _LEADING)))

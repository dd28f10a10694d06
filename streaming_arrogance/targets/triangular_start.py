"""First guesses at a triangular map: orders or rotations of the axes, each fitted axis by axis to the draws alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streaming_arrogance.arrays import Bools, Floats, Ints, centre_and_spread, squared_norm
from streaming_arrogance.targets.elliptical import whitening
from streaming_arrogance.targets.features import (
    LOG_DISTANCE,
    PLAIN,
    RAMPS,
    SQUARE,
    STEPS,
    TABLE_GRID,
    WHITENED,
    FeatureValues,
    dictionary,
    is_gentle,
    last_axis,
)
from streaming_arrogance.targets.protocol import Sample
from streaming_arrogance.targets.shape import SHAPE_SIZE
from streaming_arrogance.targets.triangular import LOG_SCALE, MEAN, TriangularMap
from streaming_arrogance.targets.warp import Warp, log_odds

_MOST_ROTATED, _MOST_REORDERED = 20, 50
_MOST_ALWAYS_BENT = 16


def starting_maps(sample: Sample, everything: Sample, warp: Warp) -> Iterator[tuple[TriangularMap, Ints]]:
    """Each map comes with the features on offer to it. `sample` is a part of `everything`, for speed."""
    ndim = len(sample.x)
    origin, spread = centre_and_spread(sample.x)
    plain = (sample.x - origin[:, None]) / spread[:, None]
    walled = np.array([warp.bends(axis) for axis in range(ndim)])
    tables = _tables(warp, origin, spread, walled)
    orders = _orders(plain, sample.weight, walled)
    for order in orders:
        whiten = whitening(plain[order], sample.weight)[1]
        offered = dictionary(ndim, np.flatnonzero(walled[order]).tolist())
        empty = _empty_map(origin, np.diag(1 / spread)[order], whiten, False, tables[:, order])
        yield _fit_axis_by_axis(empty, offered, sample), offered
    driver = orders[0][0]
    frame = (
        _sliced_frame((everything.x - origin[:, None]) / spread[:, None], everything.weight, driver)
        if 2 < ndim < len(sample) / 20
        else None
    )
    if frame is not None:
        offered, driver_tables = dictionary(ndim, [0] if walled[driver] else []), np.zeros_like(tables)
        driver_tables[:, 0] = tables[:, driver]
        empty = _empty_map(origin, frame / spread, np.eye(ndim), False, driver_tables)
        yield _fit_axis_by_axis(empty, offered, everything, pooled=True), offered
    if 1 < ndim <= _MOST_ROTATED:
        offered = dictionary(ndim, [])
        empty = _empty_map(origin, _rotation(sample, origin), np.eye(ndim), True, np.zeros_like(tables))
        yield _fit_axis_by_axis(empty, offered, sample), offered


def with_terms(base: TriangularMap, offered: Ints, chosen: Bools, coefficients: Floats) -> TriangularMap:
    """The map with these terms; both arrays are indexed (part, axis, offered feature)."""
    used = chosen.any(axis=(0, 1))
    terms = np.argwhere(chosen[:, :, used]).astype(np.int64)
    return replace(base, features=offered[used], terms=terms, coefficients=coefficients[chosen])


def _empty_map(origin: Floats, frame: Floats, whiten: Floats, rotated: bool, tables: Floats) -> TriangularMap:
    none = np.zeros(0, dtype=np.int64)
    return TriangularMap(
        origin,
        frame,
        whiten,
        rotated,
        tables,
        none.reshape(0, 2),
        none.reshape(0, 3),
        np.zeros(0),
        none,
        np.zeros((0, 5)),
    )


def _orders(plain: Floats, weight: Floats, walled: Bools) -> list[Ints]:
    """Light tails first suits funnels and bananas; whatever drives the others' spread first suits regressions."""
    offset = plain - (plain @ weight)[:, None]
    squares = offset * offset
    kurtosis = (squares * squares) @ weight / (squares @ weight) ** 2
    z = whitening(plain, weight)[1]
    precision = z.T @ z
    # Each axis given all the others, in units of its own spread.
    alone = np.abs(precision @ offset)
    sizes = np.log1p((alone / np.median(alone, axis=1)[:, None]) ** 2)
    others = sizes.sum(axis=0) - sizes
    others -= (others @ weight)[:, None]
    drive = np.abs((np.tanh(plain / 2) * others) @ weight)
    # An axis tied to many others, as a group mean is, leaves them independent once it is known.
    scale = np.sqrt(np.diag(precision))
    ties = np.abs(precision / np.outer(scale, scale)).sum(axis=1)
    clear = drive > min(max(4 * np.median(drive), 0.5 * drive.max()), 0.99 * drive.max())
    by_drive = np.lexsort((-ties, ~walled, -drive * clear))
    if len(plain) > _MOST_ROTATED:
        return [by_drive, np.lexsort((kurtosis, ~walled))][: 1 + (len(plain) <= _MOST_REORDERED)]
    orders = [by_drive, np.lexsort((kurtosis, ~walled)), np.argsort(kurtosis)]
    return [order for i, order in enumerate(orders) if not any(np.array_equal(order, seen) for seen in orders[:i])]


def _sliced_frame(plain: Floats, weight: Floats, driver: int) -> Floats | None:
    """The driver, then directions that are uncorrelated both where it is low and where it is high.

    A hierarchical model's groups collapse onto their mean along these. None if the driver stretches all of them alike.
    """
    others = np.delete(np.arange(len(plain)), driver)
    low, _, _, high = np.array_split(np.argsort(plain[driver]), 4)
    matrix = whitening(plain[others][:, high], weight[high])[1]
    stretch, directions = np.linalg.eigh(np.cov(matrix @ plain[others][:, low], aweights=weight[low]))
    if np.log(stretch[-1] / stretch[0]) < 6 * np.sqrt(2 * len(plain) / len(low)):
        return None
    frame = np.zeros((len(plain), len(plain)))
    frame[0, driver], frame[1:, others] = 1.0, (directions.T @ matrix)[np.argsort(np.abs(np.log(stretch)))]
    return np.asarray(frame / centre_and_spread(frame @ plain)[1][:, None])


def _rotation(sample: Sample, origin: Floats) -> Floats:
    """Whitened directions from light tails to heavy: the eigenvectors of a fourth moment."""
    centre, matrix = whitening(sample.x, sample.weight)
    z = matrix @ (sample.x - centre[:, None])
    frame = np.linalg.eigh((z * (sample.weight * np.sqrt(squared_norm(z)))) @ z.T)[1].T @ matrix
    return np.asarray(frame / centre_and_spread(frame @ (sample.x - origin[:, None]))[1][:, None])


def _tables(warp: Warp, origin: Floats, spread: Floats, walled: Bools) -> Floats:
    """Each walled parameter, and its log distance from the walls, as functions of its warped value."""
    x = warp.inverse(origin[:, None] + spread[:, None] * TABLE_GRID)
    tables = np.zeros((2, *x.shape))
    for axis in np.flatnonzero(walled):
        distance = log_odds(x[axis], warp.low[axis], warp.high[axis])[0]
        for table, values in enumerate((x[axis], distance)):
            finite = np.isfinite(values)
            below, middle, above = np.interp([-1, 0, 1], TABLE_GRID[finite], values[finite])
            # A log distance keeps its natural unit unless it hardly varies, so that steps in it are in its square.
            unit = min(above - below, 1.0) if table else (above - below) / 2
            tables[table, axis] = (np.interp(TABLE_GRID, TABLE_GRID[finite], values[finite]) - middle) / unit
    return tables


def _fit_axis_by_axis(base: TriangularMap, offered: Ints, sample: Sample, pooled: bool = False) -> TriangularMap:
    """Reweighted least squares, keeping every linear term of a mean and whichever other terms are significant."""
    ndim = len(base.origin)
    v, u = base.coordinates(sample.x)
    kind, other = (offered // ndim).T
    last = last_axis(offered, ndim)
    linear = (kind <= WHITENED) & (other == 0)
    few = last < (ndim if ndim <= 40 else 4)
    single = other == 0
    # The first axis is the likeliest to drive the others, so all its forms are tried from the start.
    driven = (kind > PLAIN) & (offered[:, 0] % ndim == 0) & (single | (kind >= STEPS[0]))
    driven &= not base.rotated  # there they would make up for a poor frame, which would then never be mended
    curved = driven | few & np.where(single, kind == SQUARE, (kind == PLAIN) & base.rotated & (ndim <= 12))
    scaling = is_gentle(offered, ndim) & (driven | few & ((kind == PLAIN) | (kind == LOG_DISTANCE))) | (last < 0)
    lead_kind = LOG_DISTANCE if base.tables[1, 0].any() else PLAIN
    lead = (last < 0) | single & (last == 0) & (kind == lead_kind)
    if pooled:
        linear |= driven & single & (kind >= STEPS[0])
        curved = driven & ~single & (kind >= STEPS[0])
        scaling = lead = lead | driven & single & (kind == RAMPS[1])
    needed = linear | curved | scaling
    values = np.zeros((len(offered), len(sample)))
    values[needed] = FeatureValues(offered[needed], base.tables, v, u).values
    chosen = np.zeros((2, ndim, len(offered)), dtype=bool)
    coefficients = np.zeros(chosen.shape)
    t = np.empty_like(u)
    for axis in range(ndim):
        earlier, inverse_scale = last < axis, np.ones(len(sample))
        for _ in range(8):
            chosen[MEAN, axis], coefficients[MEAN, axis] = _regress(
                values, u[axis], sample.weight * inverse_scale**2, earlier & linear, earlier & curved, sample.effective
            )
            residual = u[axis] - coefficients[MEAN, axis] @ values
            size = np.abs(residual) * inverse_scale
            log_size = np.log(size + 0.1 * np.median(size)) - np.log(inverse_scale)
            chosen[LOG_SCALE, axis], coefficients[LOG_SCALE, axis] = _regress(
                values, log_size, sample.weight, earlier & lead, earlier & scaling, sample.effective
            )
            before, inverse_scale = inverse_scale, np.exp(-coefficients[LOG_SCALE, axis] @ values)
            if np.std(np.log(before / inverse_scale)) < 0.05:
                break
        t[axis] = residual * inverse_scale
        spread = min(np.sqrt(t[axis] ** 2 @ sample.weight), 2 * np.median(np.abs(t[axis])))
        t[axis] /= spread
        coefficients[LOG_SCALE, axis, 0] += np.log(spread)
    bent = np.flatnonzero(_needs_bend(t, sample))
    shapes = np.zeros((len(bent), SHAPE_SIZE))
    # Start a heavy tail bent far enough that its farthest draw is not absurd.
    for column, reach in ((1, -t[bent].min(axis=1)), (4, t[bent].max(axis=1))):
        shapes[:, column] = np.log(np.minimum(1, 1.1 / (np.arcsinh(np.maximum(reach, 4)) - 1.2)))
    return replace(with_terms(base, offered, chosen, coefficients), bent_axes=bent, shapes=shapes)


def _regress(
    values: Floats, response: Floats, weight: Floats, kept: Bools, optional: Bools, effective: float
) -> tuple[Bools, Floats]:
    """Weighted least squares on the `kept` features, adding `optional` ones while they are significant."""
    columns = np.flatnonzero(kept | optional)
    design = np.vstack([values[columns], response]) * np.sqrt(weight)
    gram = design @ design.T
    gram[np.diag_indices(len(columns))] *= 1 + 1e-10
    active = kept[columns]
    rest = gram - gram[:, :-1][:, active] @ np.linalg.solve(gram[:-1, :-1][active][:, active], gram[:-1][active])
    while not active.all():
        gains = np.where(active, 0, rest[:-1, -1] ** 2 / np.maximum(np.diag(rest), 1e-8 * np.diag(gram))[:-1])
        best = int(np.argmax(gains))
        if not gains[best] * effective > 15 * rest[-1, -1]:
            break
        active[best] = True
        rest -= np.outer(rest[best], rest[best]) / rest[best, best]
    chosen, coefficients = np.zeros(len(values), dtype=bool), np.zeros(len(values))
    chosen[columns[active]] = True
    coefficients[chosen] = np.linalg.solve(gram[:-1, :-1][active][:, active], gram[:-1, -1][active])
    return chosen, coefficients


def _needs_bend(t: Floats, sample: Sample) -> Bools:
    """Among many axes, bend only the first few and those visibly not normal: bends are the costly part."""
    skew, kurtosis = (t * t * t) @ sample.weight, (t * t) ** 2 @ sample.weight - 3
    visible = sample.effective * (skew**2 / 6 + kurtosis**2 / 24) > 12
    return np.asarray(visible | (np.arange(len(t)) < (len(t) if len(t) <= _MOST_ALWAYS_BENT else 4)))

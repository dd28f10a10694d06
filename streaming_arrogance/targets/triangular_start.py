"""First guesses at a triangular map: orders or rotations of the axes, each fitted axis by axis to the draws alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streaming_arrogance.arrays import Bools, Floats, Ints, centre_and_spread, squared_norm
from streaming_arrogance.targets.elliptical import whitening
from streaming_arrogance.targets.features import (
    PLAIN,
    SQUARE,
    TABLE_GRID,
    WHITENED,
    FeatureValues,
    dictionary,
    last_axis,
)
from streaming_arrogance.targets.protocol import Sample
from streaming_arrogance.targets.shape import SHAPE_SIZE
from streaming_arrogance.targets.triangular import LOG_SCALE, MEAN, TriangularMap
from streaming_arrogance.targets.warp import Warp, log_odds

_MOST_ROTATED = 20
_MOST_ALWAYS_BENT = 16


def starting_maps(sample: Sample, warp: Warp) -> Iterator[tuple[TriangularMap, Ints]]:
    """Each map comes with the features on offer to it."""
    ndim = len(sample.x)
    origin, spread = centre_and_spread(sample.x)
    plain = (sample.x - origin[:, None]) / spread[:, None]
    walled = np.array([warp.bends(axis) for axis in range(ndim)])
    tables = _tables(warp, origin, spread, walled)
    for order in _orders(plain, sample.weight, walled):
        whiten = whitening(plain[order], sample.weight)[1]
        offered = dictionary(ndim, np.flatnonzero(walled[order]).tolist())
        empty = _empty_map(origin, np.diag(1 / spread)[order], whiten, False, tables[:, order])
        yield _fit_axis_by_axis(empty, offered, sample), offered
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
    by_tails, by_drive = np.lexsort((kurtosis, ~walled)), np.argsort(-drive)
    if len(plain) > _MOST_ROTATED:  # among many axes only the clear drivers matter
        clear = drive > 4 * np.median(drive)
        return [np.lexsort((kurtosis, ~walled, -drive * clear))]
    orders = [by_tails, by_drive, np.argsort(kurtosis)]
    return [order for i, order in enumerate(orders) if not any(np.array_equal(order, seen) for seen in orders[:i])]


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
        for table, values in zip(tables, (x[axis], log_odds(x[axis], warp.low[axis], warp.high[axis])[0]), strict=True):
            finite = np.isfinite(values)
            below, middle, above = np.interp([-1, 0, 1], TABLE_GRID[finite], values[finite])
            table[axis] = 2 * (np.interp(TABLE_GRID, TABLE_GRID[finite], values[finite]) - middle) / (above - below)
    return tables


def _fit_axis_by_axis(base: TriangularMap, offered: Ints, sample: Sample) -> TriangularMap:
    """Reweighted least squares, keeping every linear term of a mean and whichever other terms are significant."""
    ndim = len(base.origin)
    v, u = base.coordinates(sample.x)
    kind, other = (offered // ndim).T
    last = last_axis(offered, ndim)
    linear = (kind <= WHITENED) & (other == 0)
    few = last < (ndim if ndim <= 40 else 4)
    curved = few & np.where(other == 0, kind == SQUARE, (kind == PLAIN) & base.rotated & (ndim <= 12))
    scaling = few & (kind == PLAIN) & (other == 0) | (last < 0)
    needed = linear | curved | scaling
    values = np.zeros((len(offered), len(sample)))
    values[needed] = FeatureValues(offered[needed], base.tables, v, u).values
    chosen = np.zeros((2, ndim, len(offered)), dtype=bool)
    coefficients = np.zeros(chosen.shape)
    t = np.empty_like(u)
    for axis in range(ndim):
        earlier, inverse_scale = last < axis, np.ones(len(sample))
        for _ in range(6):
            chosen[MEAN, axis], coefficients[MEAN, axis] = _regress(
                values, u[axis], sample.weight * inverse_scale**2, earlier & linear, earlier & curved, sample.effective
            )
            residual = u[axis] - coefficients[MEAN, axis] @ values
            size = np.abs(residual) * inverse_scale
            log_size = np.log(size + 0.1 * np.median(size)) - np.log(inverse_scale)
            chosen[LOG_SCALE, axis], coefficients[LOG_SCALE, axis] = _regress(
                values, log_size, sample.weight, earlier & scaling & (last < 1), earlier & scaling, sample.effective
            )
            before, inverse_scale = inverse_scale, np.exp(-coefficients[LOG_SCALE, axis] @ values)
            if np.std(np.log(before / inverse_scale)) < 0.2:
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

"""First guesses at a triangular map: the orders and rotations of the axes that are worth trying."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streaming_arrogance.base.arrays import Bools, Floats, Ints, centre_and_spread, squared_norm, whitening
from streaming_arrogance.targets.dense.axis_by_axis import fit_axis_by_axis
from streaming_arrogance.targets.maps.density import TriangularMap
from streaming_arrogance.targets.maps.frame import TABLE_GRID, Frame
from streaming_arrogance.targets.protocol import Sample
from streaming_arrogance.targets.support.warp import Warp, log_odds

_MOST_ROTATED, _MOST_REORDERED = 20, 50
_SLICED_ROWS_PER_AXIS = 20  # each quarter of the rows must give a covariance
# Chance spreads the log eigenvalues of two covariances' ratio over about 4 of the units of √(2 axes / rows).
_CLEAR_STRETCH = 6
# An axis clearly drives the others at so many times the median drive and this share of the greatest, which always does.
_CLEAR_OF_THE_MEDIAN, _SHARE_OF_THE_GREATEST, _GREATEST = 4, 0.5, 0.99


def starting_maps(sample: Sample, everything: Sample, warp: Warp) -> Iterator[TriangularMap]:
    """`sample` is a part of `everything`, for speed."""
    ndim = len(sample.x)
    origin, spread = centre_and_spread(sample.x)
    plain = (sample.x - origin[:, None]) / spread[:, None]
    walled = np.array([warp.bends(axis) for axis in range(ndim)])
    tables = _tables(warp, origin, spread, walled)
    orders = _orders(plain, sample.weight, walled)
    for order in orders:
        whiten = whitening(plain[order], sample.weight)[1]
        frame = Frame(origin, np.diag(1 / spread)[order], whiten, False, tables[:, order])
        yield fit_axis_by_axis(frame, sample)
    driver = orders[0][0]
    sliced = (
        _sliced_frame((everything.x - origin[:, None]) / spread[:, None], everything.weight, driver)
        if 2 < ndim < len(sample) / _SLICED_ROWS_PER_AXIS
        else None
    )
    if sliced is not None:
        driver_tables = np.zeros_like(tables)
        driver_tables[:, 0] = tables[:, driver]
        frame = Frame(origin, sliced / spread, np.eye(ndim), False, driver_tables)
        yield fit_axis_by_axis(frame, everything, pooled=True)
    if 1 < ndim <= _MOST_ROTATED:
        frame = Frame(origin, _rotation(sample, origin), np.eye(ndim), True, np.zeros_like(tables))
        yield fit_axis_by_axis(frame, sample)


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
    least = max(_CLEAR_OF_THE_MEDIAN * np.median(drive), _SHARE_OF_THE_GREATEST * drive.max())
    clear = drive > min(least, _GREATEST * drive.max())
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
    if np.log(stretch[-1] / stretch[0]) < _CLEAR_STRETCH * np.sqrt(2 * len(plain) / len(low)):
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
    x = replace(warp, joint=None).inverse(origin[:, None] + spread[:, None] * TABLE_GRID)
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

"""A sinh-arcsinh bend, z = sinh(h(arcsinh t)), whose inner line h has four slopes joined smoothly.

A row of `shape` holds the skew and the four log slopes, so each tail has a weight of its own. Zeros leave t as it is.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from streaming_arrogance.base.arrays import Floats

SHAPE_SIZE = 5
_OUTER_KNOT = 1.2  # in arcsinh t, so about 1.5 deviations out
_KNOTS = np.array([-_OUTER_KNOT, 0.0, _OUTER_KNOT])[:, None, None]
_ROUNDING = 0.5
_MOST_NEWTON_STEPS = 60


def bend(shape: Floats, t: Floats) -> tuple[Floats, Floats, Callable[[], tuple[Floats, Floats]]]:
    """z, log dz/dt, and a function for the gradients of log dz/dt - z**2 / 2 by t and by the shape."""
    slopes = _slopes(shape)
    turns = np.diff(slopes, axis=0)
    root = np.sqrt(1 + t * t)
    angle = np.copysign(np.log(np.abs(t) + root), t)
    line, slope, ramps, steps, distance = _line(slopes, angle)
    growth = np.exp(shape[:, :1] + line)
    cosh = (growth + 1 / growth) / 2
    z = growth - cosh

    def gradients() -> tuple[Floats, Floats]:
        by_line = z / cosh - z * cosh
        curve = (turns * _ROUNDING / 2 / (distance * distance * distance)).sum(axis=0)
        by_t = (by_line * slope + curve / slope - t / root) / root
        by_shape = np.empty((len(t), SHAPE_SIZE, t.shape[1]))
        by_turns = by_line * ramps + steps / slope
        by_shape[:, 0] = by_line
        by_shape[:, 1] = by_line * angle + 1 / slope - by_turns[0]
        by_shape[:, 2], by_shape[:, 3], by_shape[:, 4] = (
            by_turns[0] - by_turns[1],
            by_turns[1] - by_turns[2],
            by_turns[2],
        )
        by_shape[:, 1:] *= slopes.transpose(1, 0, 2)
        return by_t, by_shape.reshape(-1, t.shape[1])

    return z, np.log(cosh * slope / root), gradients


def unbend(shape: Floats, z: Floats) -> Floats:
    """The inverse, by Newton's method on the inner line. It is exact, since the bridge step draws through it."""
    slopes = _slopes(shape)
    wanted = np.arcsinh(z) - shape[:, :1]
    # The line passes through 0, and its slope lies between the least and the greatest of the four.
    low, high = np.sort([wanted / slopes.min(axis=0), wanted / slopes.max(axis=0)], axis=0)
    angle = (low + high) / 2
    for _ in range(_MOST_NEWTON_STEPS):
        line, slope = _line(slopes, angle)[:2]
        if not np.abs(line - wanted).max(initial=0) > 1e-11:
            break
        low, high = np.where(line < wanted, angle, low), np.where(line < wanted, high, angle)
        angle = angle - (line - wanted) / slope
        angle = np.where((angle >= low) & (angle <= high), angle, (low + high) / 2)
    return np.asarray(np.sinh(angle))


def _slopes(shape: Floats) -> Floats:
    return np.exp(shape[:, 1:].copy()).T[:, :, None]  # a copy, as in `log_diagonal_product`


def _line(slopes: Floats, angle: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The inner line without its skew, and its slope; then, for each knot, the ramp, its step and their distance."""
    turns, offset = np.diff(slopes, axis=0), angle - _KNOTS
    distance = np.sqrt(offset * offset + _ROUNDING)
    ramps = (offset + distance + (_KNOTS - np.sqrt(_KNOTS**2 + _ROUNDING))) / 2
    steps = 0.5 + 0.5 * offset / distance
    return (
        slopes[0] * angle + (turns * ramps).sum(axis=0),
        slopes[0] + (turns * steps).sum(axis=0),
        ramps,
        steps,
        distance,
    )

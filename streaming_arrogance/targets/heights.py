"""Fits a density to the draws' heights as well as to their positions.

The objective is the negative log likelihood plus an emphasis times the Huber variance of log f - log p. The emphasis
is the reciprocal of that variance, as in a regression: the better a family can match the heights, the more they count.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from streaming_arrogance.arrays import Floats
from streaming_arrogance.targets.least_squares import Gradients, newton_steps
from streaming_arrogance.targets.protocol import Sample

# A target below the posterior loses at most that draw, while one above it gives a large ratio.
_QUADRATIC_RANGE = (-0.7, 2.0)
_LEAST_EMPHASIS = 3.0
# Truncation alone causes ten times this variance, so a closer fit gains nothing.
CLOSE_ENOUGH = 1e-4

D = TypeVar("D", bound="Adjustable")


class Adjustable(Protocol):
    @property
    def size(self) -> int:
        """How many parameters a step holds."""

    def differentiate(self, y: Floats) -> tuple[Floats, Callable[[], Gradients]]:
        """The log density, and a function that gives its gradients with respect to a step."""

    def moved(self: D, step: Floats) -> D: ...


class Misfit(NamedTuple):
    """`pull` is the centred residual, clipped to the quadratic range; `trust` is the share that clipping left."""

    loss: float
    pull: Floats
    trust: Floats


def misfit(log_density: Floats, sample: Sample) -> Misfit:
    residual = log_density - sample.log_prob
    residual -= np.median(residual)
    for _ in range(3):
        residual -= sample.weight @ np.clip(residual, *_QUADRATIC_RANGE)
    pull = np.clip(residual, *_QUADRATIC_RANGE)
    trust = np.divide(pull, residual, out=np.ones_like(pull), where=pull != residual)
    return Misfit(float(sample.weight @ (pull * (2 * residual - pull))), pull - sample.weight @ pull, trust)


def rows_to_fit(size: int) -> int:
    """Heights carry no noise, so a few rows for each parameter determine a fit; the rest cover the tails."""
    return max(3000, 4 * size)


def refine(density: D, sample: Sample, steps: int) -> tuple[D, float]:
    """Levenberg-Marquardt. Also returns the loss to expect on new draws."""
    sample = sample.thinned(rows_to_fit(density.size))
    optimism = 1 / max(1 - density.size / len(sample), 0.05) ** 2
    log_density, gradients = density.differentiate(sample.x)
    fit, damping = misfit(log_density, sample), 1e-3
    for _ in range(steps):
        if not CLOSE_ENOUGH < fit.loss * optimism < np.inf:
            break
        emphasis = max(_LEAST_EMPHASIS, 1 / (fit.loss * optimism))
        objective = emphasis * fit.loss - sample.weight @ log_density
        solve = newton_steps(
            gradients(), sample.weight * (1 - 2 * emphasis * fit.pull), sample.weight * (1 + 2 * emphasis * fit.trust)
        )
        for _ in range(5):
            trial = density.moved(solve(damping))
            trial_density, trial_gradients = trial.differentiate(sample.x)
            trial_fit = misfit(trial_density, sample)
            gain = objective - (emphasis * trial_fit.loss - sample.weight @ trial_density)
            if gain > 0:
                break
            damping *= 10
        else:
            break
        density, log_density, gradients, fit = trial, trial_density, trial_gradients, trial_fit
        if gain < 0.02 * min(1.0, objective + sample.weight @ log_density + gain):
            break
        damping = max(damping / 10, 1e-7)
    return density, fit.loss * optimism

"""Fits the families, cheapest first, and picks the family and truncation with the least error on held-out draws."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from streaming_arrogance.arrays import Floats, evenly
from streaming_arrogance.settings import Settings
from streaming_arrogance.targets.elliptical import fit_gaussian, fit_student, fit_uncorrelated_gaussian
from streaming_arrogance.targets.histogram import TUNING_DRAWS, Histogram, build_histogram, tune_width
from streaming_arrogance.targets.mixture import fit_mixture
from streaming_arrogance.targets.protocol import Sample
from streaming_arrogance.targets.tapered import (
    ONSETS,
    SHELL_MASS,
    TAPERS,
    Density,
    TaperedTarget,
    log_density_by_taper,
    tapered,
)
from streaming_arrogance.targets.triangular_fit import fit_triangular
from streaming_arrogance.targets.warp import Warp, fit_warp

AnyTarget = TaperedTarget | Histogram
FIT_FAILURES = (np.linalg.LinAlgError, ValueError, ArithmeticError)

# A taper must start early enough that about this many independent draws meet it, or its error cannot be measured.
_LEAST_TAPERED_DRAWS = 10
_TAPER_VARIANCE = TAPERS**2 @ SHELL_MASS - 1
_MOST_HISTOGRAM_AXES = 4


class Choice(NamedTuple):
    """`variance` is the relative variance to expect of one ratio."""

    target: AnyTarget
    variance: float


class _Option(NamedTuple):
    make: Callable[[], AnyTarget]
    variance: float
    log_mean: float


def choose_target(settings: Settings, training: Sample, held_out: Sample, incumbent: AnyTarget | None) -> Choice | None:
    """None if nothing could be fitted."""
    options: list[_Option] = []
    horizon = training.effective + held_out.effective
    tapers = np.flatnonzero(ONSETS >= min(_LEAST_TAPERED_DRAWS / horizon, 0.25))
    for fit in _fits(settings, training, held_out, incumbent):
        try:
            candidate = fit()
            if candidate is not None:
                options += _judge(candidate, tapers, training, held_out)
        except FIT_FAILURES:
            continue
        if options and _best(options, held_out.effective, horizon)[1] < 1.5 * _TAPER_VARIANCE[tapers[-1]]:
            break
    if not options:
        return None
    best, variance = _best(options, held_out.effective, horizon)
    return Choice(best.make(), variance)


Candidate = tuple[Warp, Density] | Histogram | None


def _fits(
    settings: Settings, training: Sample, held_out: Sample, incumbent: AnyTarget | None
) -> Iterator[Callable[[], Candidate]]:
    def histogram(coverage: float, tuning_draws: int) -> Histogram:
        width = tune_width(training, held_out.x[:, evenly(len(held_out), tuning_draws)], coverage)
        return build_histogram(training, width, settings.low, settings.high)

    if settings.method == "histogram":
        yield partial(histogram, 0.5, TUNING_DRAWS)
        return
    if isinstance(incumbent, TaperedTarget):
        yield lambda: (incumbent.warp, incumbent.density)
    try:
        warp = fit_warp(training, settings.low, settings.high)
        warped, warped_held_out = warp.apply(training), warp.apply(held_out)
    except FIT_FAILURES:
        return

    def smooth(fit: Callable[[Sample], Density | None]) -> Candidate:
        density = fit(warped)
        return None if density is None else (warp, density)

    if training.effective < settings.ndim**2:
        yield partial(smooth, fit_uncorrelated_gaussian)
    yield partial(smooth, fit_gaussian)
    if len(training) > settings.ndim**2 / 10:
        yield partial(smooth, fit_student)
        flexible: list[Callable[[Sample], Density | None]] = [
            partial(fit_triangular, warp=warp),
            partial(fit_mixture, held_out=warped_held_out),
        ]
        for fit in flexible[:: -1 if incumbent is not None and "mixture" in incumbent.name else 1]:
            yield partial(smooth, fit)
    if settings.ndim <= _MOST_HISTOGRAM_AXES:
        for coverage in (0.7, 0.9):
            yield partial(histogram, coverage, 400)


def _judge(candidate: tuple[Warp, Density] | Histogram, tapers, training: Sample, held_out: Sample) -> list[_Option]:
    if isinstance(candidate, Histogram):
        variance, log_mean = _ratio_statistics(candidate.log_density(held_out.x)[None], held_out)
        found = [_Option(lambda: candidate, variance[0], log_mean[0])]
    else:
        variance, log_mean = _ratio_statistics(log_density_by_taper(*candidate, held_out.x)[tapers], held_out)
        # Training draws flatter a fit, but a large ratio among them is real.
        seen = _ratio_statistics(log_density_by_taper(*candidate, training.x)[tapers], training)[0]
        variance = np.maximum(np.maximum(variance, seen), _TAPER_VARIANCE[tapers])
        found = [
            _Option(partial(tapered, *candidate, taper), *figures)
            for taper, *figures in zip(tapers, variance, log_mean, strict=True)
        ]
    return [option for option in found if np.isfinite(option.variance)]


def _ratio_statistics(log_density: Floats, sample: Sample) -> tuple[Floats, Floats]:
    """For each row, a cautious relative variance of the ratios, and their log mean."""
    log_ratio = log_density - sample.log_prob
    top = log_ratio.max(axis=1)
    ratio = np.exp(log_ratio - top[:, None])
    mean = ratio @ sample.weight
    excess = ratio / mean[:, None] - 1
    variance = excess**2 @ sample.weight
    # Where one ratio carries much of the variance, larger ones are still to come.
    largest = excess.max(axis=1) ** 2 / np.sqrt(len(sample) * sample.effective)
    return variance + 3 * largest, top + np.log(mean)


def _best(options: list[_Option], effective: float, horizon: float) -> tuple[_Option, float]:
    """All options estimate the same mean, so one that falls clearly short of another has leaked mass."""
    variance, log_mean = np.array([option[1:] for option in options]).T
    error = np.sqrt(variance / effective)
    leak = np.maximum((log_mean - 3 * error).max() - log_mean - error, 0)
    cost = variance + horizon * leak**2
    best = int(np.argmin(cost))
    return options[best], float(cost[best])

"""Fits the families, cheapest first, until one is nearly exact, and picks the best on held-out draws."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from streaming_arrogance.base.arrays import evenly
from streaming_arrogance.base.numerics import NUMERICAL_FAILURES
from streaming_arrogance.base.settings import Settings
from streaming_arrogance.targets.elliptical import (
    fit_gaussian,
    fit_gaussian_to_gradients,
    fit_student,
    fit_uncorrelated_gaussian,
)
from streaming_arrogance.targets.fitting.heights import misfit
from streaming_arrogance.targets.histogram import TUNING_DRAWS, Histogram, build_histogram, tune_width
from streaming_arrogance.targets.mixture import Mixture, fit_mixture
from streaming_arrogance.targets.protocol import Sample
from streaming_arrogance.targets.selection.judge import AnyTarget, Candidate, Judge
from streaming_arrogance.targets.shrinkage import fit_shrinkage
from streaming_arrogance.targets.sparse.fit import fit_sparse
from streaming_arrogance.targets.support.joint_search import find_joint_walls
from streaming_arrogance.targets.support.joint_walls import JointWalls, JointWarp, fit_joint_warp
from streaming_arrogance.targets.support.warp import Warp, fit_warp
from streaming_arrogance.targets.tapered import AnyWarp, Density, Proposal, TaperedTarget
from streaming_arrogance.targets.triangular.fit import fit_triangular

_log = logging.getLogger(__name__)

_MOST_HISTOGRAM_AXES = 4
# Without gradients, the dense map does as well as the sparse one on fewer axes.
_LEAST_AXES_FOR_SPARSE, _LEAST_DRAWS_FOR_SPARSE = 12, 100
# Beyond this, the dense map and the mixture cost more than the sparse map with gradients, and do worse.
_MOST_AXES_FOR_ALL = 20
# The shares of other draws that a histogram's bins cover: the paper's, and two wider ones that compete under "auto".
_PAPERS_COVERAGE, _WIDER_COVERAGES = 0.5, (0.6, 0.85)
_QUICK_TUNING_DRAWS = 400  # a competitor's coverage need only be right to a few percent
# For each entry of the covariance matrix: with fewer independent draws, a fit with no correlations may do better, and
# with fewer rows, no family with a full matrix and more besides can be fitted.
_DRAWS_PER_COVARIANCE, _LEAST_ROWS_PER_COVARIANCE = 0.25, 0.1
# A poor fit is also the likelier to leak unseen, so its epoch counts for less than its variance alone would say.
_MISFIT_PENALTY = 10
# With log ratios of this variance, the bridge's error is mostly its allowance for regions that no draw met.
CLOSE_PROPOSAL = 5e-4

_Fits = Iterator[Callable[[], Candidate | None]]


class Choice(NamedTuple):
    """`variance` is the relative mean square error to expect of one ratio, and `leak` the mass that may be lost.

    `misfit` is the Huber variance of the untapered log ratios on the held-out draws; nan for a histogram.
    """

    target: AnyTarget
    variance: float
    leak: float = 0.0
    misfit: float = np.nan


def choose_target(
    settings: Settings, training: Sample, held_out: Sample, incumbent: AnyTarget | None, rng: np.random.Generator
) -> Choice | None:
    """None if nothing could be fitted."""
    judge = Judge(settings, training, held_out, rng)
    for candidate in _fitted(_fits(settings, training, held_out, judge.walls, incumbent)):
        with suppress(*NUMERICAL_FAILURES):
            judge.consider(candidate)
        if judge.is_satisfied():
            break
    best = judge.best()
    if best is None:
        return None
    option, variance = best
    target, spread = option.make(), np.nan
    if isinstance(target, TaperedTarget):
        spread = misfit(target.untapered.log_density(held_out.x), held_out).loss
    return Choice(target, variance * (1 + _MISFIT_PENALTY * min(option.misfit, 1.0)), option.leak, spread)


def choose_proposal(settings: Settings, training: Sample, held_out: Sample) -> tuple[Proposal, float] | None:
    """The density that overlaps the held-out draws best, and its misfit. A leak costs the bridge only calls."""
    walls = find_joint_walls(np.hstack([training.x, held_out.x]), training.effective, settings.low, settings.high)
    best, least_loss = None, np.inf
    for candidate in _fitted(_fits(settings, training, held_out, walls, None)):
        if isinstance(candidate, Proposal):
            log_density = candidate.log_density(held_out.x)
            fit = misfit(log_density, held_out)
            # Twice the divergence is about the variance of the log ratio, and unlike it also counts a leak.
            if (loss := fit.loss / 2 - fit.log_likelihood) < least_loss:
                best, least_loss = (candidate, fit.loss), loss
            if fit.loss < CLOSE_PROPOSAL:
                break
    return best


def _fitted(fits: _Fits) -> Iterator[Candidate]:
    for fit in fits:
        try:
            candidate = fit()
        except NUMERICAL_FAILURES as failure:
            _log.debug("A candidate failed: %r", failure)
        else:
            if candidate is not None:
                yield candidate


def _fits(
    settings: Settings, training: Sample, held_out: Sample, walls: JointWalls | None, incumbent: AnyTarget | None
) -> _Fits:
    def histogram(coverage: float, tuning_draws: int) -> Histogram:
        width = tune_width(training, held_out.x[:, evenly(len(held_out), tuning_draws)], coverage)
        return build_histogram(training, width, settings.low, settings.high)

    if settings.method == "histogram":
        yield partial(histogram, _PAPERS_COVERAGE, TUNING_DRAWS)
        return
    if isinstance(incumbent, TaperedTarget):
        yield lambda: incumbent.untapered
    was_mixture = isinstance(incumbent, TaperedTarget) and isinstance(incumbent.density, Mixture)
    if walls is not None:
        with suppress(*NUMERICAL_FAILURES):
            yield from _smooth_fits(fit_joint_warp(training, walls), training, held_out, settings.names, was_mixture)
    with suppress(*NUMERICAL_FAILURES):
        yield from _smooth_fits(
            fit_warp(training, settings.low, settings.high), training, held_out, settings.names, was_mixture
        )
    if settings.ndim <= _MOST_HISTOGRAM_AXES:
        for coverage in _WIDER_COVERAGES:
            yield partial(histogram, coverage, _QUICK_TUNING_DRAWS)


def _smooth_fits(
    warp: AnyWarp, training: Sample, held_out: Sample, names: tuple[str, ...], mixture_first: bool
) -> _Fits:
    warped, warped_held_out = warp.carry(training), warp.carry(held_out)
    ndim, rows = warped.x.shape

    def smooth(fit: Callable[[Sample], Density | None]) -> Candidate | None:
        density = fit(warped)
        return None if density is None else Proposal(warp, density)

    fits: list[Callable[[Sample], Density | None]] = []
    if training.effective < _DRAWS_PER_COVARIANCE * ndim**2:
        fits.append(fit_uncorrelated_gaussian)
    if rows > ndim:
        fits += [fit_gaussian_to_gradients, fit_gaussian]
    # Among many parameters some joint wall is always suspected, and a mere suspicion is not worth a costly fit.
    worthwhile = not isinstance(warp, JointWarp) or any(warp.walls.evident(names))
    sparse = [partial(fit_sparse, names=names)] if worthwhile and training.effective > _LEAST_DRAWS_FOR_SPARSE else []
    if warped.gradient is not None and isinstance(warp, Warp):
        fits += [*sparse, partial(fit_shrinkage, warp=warp)]
    if rows > _LEAST_ROWS_PER_COVARIANCE * ndim**2:
        fits.append(fit_student)
        sparse_will_do = bool(sparse) and training.gradient is not None
        if ndim <= _MOST_AXES_FOR_ALL or (worthwhile and not sparse_will_do):
            flexible: list[Callable[[Sample], Density | None]] = [
                partial(fit_triangular, warp=warp.inner if isinstance(warp, JointWarp) else warp),
                partial(fit_mixture, held_out=warped_held_out),
            ]
            fits += reversed(flexible) if mixture_first else flexible
    if warped.gradient is None and ndim >= _LEAST_AXES_FOR_SPARSE:
        fits += sparse
    return (partial(smooth, fit) for fit in fits)

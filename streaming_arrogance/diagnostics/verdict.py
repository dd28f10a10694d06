"""Turns a state into a result."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streaming_arrogance.base.batch_means import t_limit
from streaming_arrogance.base.numerics import quietly
from streaming_arrogance.base.text import listed
from streaming_arrogance.diagnostics.divergences import judge_divergences, likely_shortfall
from streaming_arrogance.diagnostics.figures import Figures
from streaming_arrogance.diagnostics.messages import burn_in_note, looks_periodic, no_estimate
from streaming_arrogance.diagnostics.rules import broken_rules
from streaming_arrogance.evidence.epoch import Epoch
from streaming_arrogance.evidence.ledger import Ledger, gather
from streaming_arrogance.evidence.state import State
from streaming_arrogance.result import Diagnostics, Result
from streaming_arrogance.stream.columns import USUAL_PERIODS
from streaming_arrogance.targets.protocol import common_checks
from streaming_arrogance.targets.tapered import LEAST_TAPER_VARIANCE, TaperedTarget

DEFAULT_LEVEL = 0.95
_NOTABLE_BURN_IN = 0.01  # of the rows
_PERIOD_TOLERANCE = 0.005  # so that 3.14 counts as pi
_LASTING_MISFIT = 0.1  # the share of a target's misfit that more training is not expected to remove


def current_ledger(state: State) -> Ledger | None:
    """The epochs that count. Right after burn-in is dropped, the last stale one stands in, and is flagged."""
    checks = common_checks(state.settings.ndim)
    ledger = gather([epoch for epoch in state.epochs if not epoch.stale], checks) or gather(state.epochs, checks)
    return ledger if ledger is not None and 0 < ledger.variance.value < np.inf else None


@quietly()
def assess(state: State) -> Result:
    """The result at the default level, without the warnings and notes that callers attached."""
    ledger, n_seen = current_ledger(state), state.intake.n_seen
    figures, review = Figures(state, ledger), state.review
    found = broken_rules(figures)
    if ledger is None:
        warnings = (*found, no_estimate(fit_failed=state.target is None and review.band is not None))
        return Result(np.nan, np.nan, (np.nan, np.nan), DEFAULT_LEVEL, state.phase, n_seen, 0, warnings)
    latest, log_z = ledger.epochs[-1], -ledger.log_mean - state.settings.log_prior_volume
    # The rows have up to doubled since their recurrence was measured, and its excess with them.
    variance = ledger.variance.value * (2 * review.recurrence - 1)
    std_error = float(np.sqrt(variance + figures.leaks.allowance**2 + review.rounding**2))
    per_draw = float(std_error**2 * latest.sums.count / ledger.epoch_share[-1])
    diagnostics = Diagnostics(
        degrees_of_freedom=float(ledger.variance.degrees),
        effective_draws=figures.fit.effective,
        leak_allowance=figures.leaks.allowance,
        pareto_k=figures.tail.pareto_k,
        hill_k=figures.tail.hill,
        consistency_t=figures.fit.t,
        consistency_limit=figures.fit.limit,
        r_hat=review.r_hat,
        chain_disagreement_p=float(ledger.chain_probability),
        drift_p=figures.drift.probability,
        shift_p=figures.shift.probability,
        burn_in_draws=float(_burn_in(state)),
        variance_per_draw=per_draw,
        best_variance_per_draw=per_draw * _room_to_improve(state, latest),
        rounding_allowance=review.rounding,
        target_misfit=latest.misfit,
    )
    result = Result(
        log_z=log_z,
        std_error=std_error,
        interval=(log_z, log_z),
        level=DEFAULT_LEVEL,
        phase="accumulating",
        n_seen=n_seen,
        n_used=ledger.count,
        warnings=tuple(found),
        notes=tuple(notes_on(figures)),
        target=latest.target_name,
        diagnostics=diagnostics,
    )
    return at_level(result, DEFAULT_LEVEL)


def as_reported(state: State, result: Result, level: float, n_seen: int) -> Result:
    """With what callers and the sampler have attached, which holds for past results as well."""
    warnings, notes = judge_divergences(state.divergent, state.transitions)
    missed = [warning for warning in result.warnings if warning.code == "missed_mode"]
    said = {warning.code for warning in (*missed, *state.warnings)}
    result = replace(
        result,
        n_seen=n_seen,
        warnings=(*missed, *state.warnings, *warnings, *(each for each in result.warnings if each.code not in said)),
        notes=(*state.notes, *notes, *result.notes),
    )
    allowances = {
        "divergence_allowance": likely_shortfall(state.divergent, state.transitions),
        "prior_allowance": state.prior_error,
    }
    if given := {name: value for name, value in allowances.items() if value}:
        std_error = math.hypot(result.std_error, *given.values())
        result = replace(result, std_error=std_error, diagnostics=replace(result.diagnostics, **given))
    return result if level == result.level and not given else at_level(result, level)


def _burn_in(state: State) -> int:
    return max(state.review.first_usable, int(np.minimum(state.chains.start, state.chains.steps).sum()))


def notes_on(figures: Figures) -> Iterator[str]:
    state, settings, wrapped = figures.state, figures.state.settings, figures.wrapped
    if settings.flat_prior:
        names = listed(map(repr, settings.flat_prior))
        yield f"For the flat prior of {names}, the log volume {settings.log_prior_volume:.6g} was subtracted."
    if state.review.gradients_set_aside:
        yield (
            "The gradients do not fit the draws, so they were set aside. Check their sign, and that they are those of"
            " log_prob in the coordinates of the draws."
        )
    width = (settings.high - settings.low)[wrapped, None]
    if len(angles := wrapped[(np.abs(width - USUAL_PERIODS) < _PERIOD_TOLERANCE).any(axis=1)]):
        yield looks_periodic(figures.named(angles))
    if (burn_in := _burn_in(state)) > _NOTABLE_BURN_IN * state.chains.rows:
        yield burn_in_note(burn_in)
    if isinstance(state.target, TaperedTarget) and state.target.warp.joint is not None:
        sums, orders = state.target.warp.joint.evident(state.settings.names)
        if sums or orders:
            factor = " Ordering k parameters that share a prior takes a factor of k factorial." if orders else ""
            limits = listed(sums + orders)
            yield f"The draws keep to {limits}. A prior limited to that must integrate to 1 there.{factor}"


def _room_to_improve(state: State, epoch: Epoch) -> float:
    """The share of the present variance per draw that more training is unlikely to remove."""
    if state.settings.method == "histogram":
        return float(min(1.0, epoch.variance**-0.25))
    lasting = (LEAST_TAPER_VARIANCE + _LASTING_MISFIT * (epoch.variance - epoch.least_variance)) / epoch.variance
    return float(min(1.0, max(lasting, epoch.effective_before / state.reservoir.capacity)))


def at_level(result: Result, level: float) -> Result:
    half = result.std_error * t_limit(result.diagnostics.degrees_of_freedom, 1 - level)
    return replace(result, level=level, interval=(result.log_z - half, result.log_z + half))

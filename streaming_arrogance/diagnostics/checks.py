"""Decides whether an estimate should be believed."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from streaming_arrogance.base.arrays import shares
from streaming_arrogance.base.batch_means import FALSE_ALARM_CHANCE, Shift, clearest_shift
from streaming_arrogance.diagnostics import messages
from streaming_arrogance.diagnostics.consistency import consistency
from streaming_arrogance.diagnostics.faults import faulty_chains, faulty_input, suspected_input
from streaming_arrogance.diagnostics.leaks import POOR_MISFIT, find_leaks
from streaming_arrogance.diagnostics.tails import ratio_tail
from streaming_arrogance.evidence.ledger import Ledger
from streaming_arrogance.evidence.state import State
from streaming_arrogance.result import Caveat, Diagnostics

# With fewer independent draws, the checks can see hardly anything.
LEAST_EFFECTIVE_DRAWS = 100
_USABLE_MISFIT = 0.5  # about the most with which a run of the usual length passes
# With fewer parameters the families fit nearly anything, so a poor fit more likely means faulty input.
_MANY_PARAMETERS = 20
_MOST_OF_THE_SCATTER = 0.8  # among 16 normal batches, the largest makes up about a third
# With fewer batches or degrees of freedom, the error is itself uncertain by more than a third.
_LEAST_BATCHES = 16
_LEAST_DEGREES = 5
# With a tail index above 1/2 the ratios have no variance; Hill's estimate is allowed its noise.
_MOST_HILL = 0.55
# Pareto k ignores scale, so its usual limit counts only when the large ratios also stand well above the rest.
_MOST_PARETO_K, _HARMLESS_HILL = 0.7, 0.3
# A relative error this large means that one batch outweighs all the rest.
_MOST_ERROR = 0.3
# Drift and the scatter between chains are tested on few degrees of freedom, where Student's t and F are too kind.
_STRICT_CHANCE = FALSE_ALARM_CHANCE / 10
_MOST_CHAIN_EXCESS = 6
# A real shift inflates the variance that it is measured against, so no more than this correlation time is believed.
_MOST_EXCUSED_CORRELATION = 200


def warnings_without_estimate(state: State) -> list[Caveat]:
    fit_failed = state.target is None and state.review.band is not None
    return [*warnings_about_the_run(state, None), messages.no_estimate(fit_failed)]


def warnings_about_the_run(state: State, ledger: Ledger | None) -> list[Caveat]:
    """The faults that no target and no bridge can mend."""
    return first_of_each_code([*faulty_input(state), *faulty_chains(state), *_drift(state, ledger)[1]])


def diagnose(state: State, ledger: Ledger) -> tuple[list[Caveat], Diagnostics]:
    """The warnings, likeliest root cause first, and the figures behind them."""
    settings, review, latest, degrees = state.settings, state.review, ledger.epochs[-1], ledger.variance.degrees
    leaks = find_leaks(ledger, state.seams.opened(settings))
    fit, tail, shift = consistency(ledger, settings.ndim), ratio_tail(ledger), _ratio_shift(ledger)
    drift, drifting = _drift(state, ledger)
    inconsistent = not fit.t <= fit.limit
    heavy = tail.hill > _MOST_HILL or (tail.pareto_k > _MOST_PARETO_K and tail.hill > _HARMLESS_HILL)
    heavy |= ledger.variance.value > _MOST_ERROR**2
    # The checks' precision counts the draws as the ratios weight them. The sampler's own count may be far higher.
    sampled = latest.effective_before * state.chains.rows / max(latest.first_index, 1)
    poor = latest.misfit > POOR_MISFIT
    starved = not fit.effective >= LEAST_EFFECTIVE_DRAWS
    starved_by_target = starved and sampled > 2 * LEAST_EFFECTIVE_DRAWS and (poor or _is_dominated(ledger))
    heavy |= starved_by_target and not poor

    causes = [*faulty_input(state), *suspected_input(state, inconsistent or heavy, leaks)]
    unsettled = first_of_each_code([*faulty_chains(state), *drifting, *_uneven_ratios(ledger, shift)])
    # Faulty input shows walls everywhere, and a poor target overreaches where the draws merely thin out.
    walls = [] if causes else leaks.walls or ([] if poor else leaks.overreach)
    symptoms = [messages.inconsistent_density(fit.t, fit.limit)] * inconsistent
    symptoms += [messages.heavy_tail(float(np.fmax(tail.hill, tail.pareto_k)))] * heavy
    if poor and not causes and (heavy or starved_by_target or (leaks.overreach and not walls)):
        first = settings.ndim >= _MANY_PARAMETERS and not fit.t > 2 * fit.limit
        symptoms.insert(0 if first else len(symptoms), _poor_target(state, latest.misfit))
    # Most other faults shift the ratios too, as each new target meets them in its own way.
    found = [*causes, *(each for each in unsettled if each.code != "shift"), *walls]
    found += [each for each in symptoms if all(each.code != cause.code for cause in causes)]
    found += [each for each in unsettled if each.code == "shift"]
    # A fault also correlates the batches, and then a longer run is no remedy.
    faulty = any(warning.code != "burning_in" for warning in found)
    enough_batches = degrees >= _LEAST_DEGREES and max(degrees, len(ledger.share)) >= _LEAST_BATCHES
    if (starved and not starved_by_target) or not (enough_batches or faulty):
        found.append(messages.too_few_draws(fit.effective, degrees + 1))
    return found, Diagnostics(
        degrees_of_freedom=float(degrees),
        effective_draws=fit.effective,
        leak_allowance=leaks.allowance,
        pareto_k=tail.pareto_k,
        hill_k=tail.hill,
        consistency_t=fit.t,
        consistency_limit=fit.limit,
        r_hat=review.r_hat,
        chain_disagreement_p=float(ledger.chain_probability),
        drift_p=drift.probability,
        shift_p=shift.probability,
        rounding_allowance=review.rounding,
        target_misfit=latest.misfit,
    )


def _is_dominated(ledger: Ledger) -> bool:
    """Whether one batch makes up most of the ratios' scatter."""
    squares = (ledger.share * (ledger.ratio - 1)) ** 2
    return bool(squares.max() > _MOST_OF_THE_SCATTER * squares.sum())


def _poor_target(state: State, misfit: float) -> Caveat:
    """At best, the misfit falls in inverse proportion to the length of the run."""
    has_gradients = any(part.gradient is not None for part in state.reservoir.parts)
    factor = math.ceil(min(max(2.0, misfit / _USABLE_MISFIT), 1000))
    return messages.poor_target(misfit, has_gradients and not state.review.gradients_set_aside, factor)


def _ratio_shift(ledger: Ledger) -> Shift:
    shifts = [clearest_shift(ledger.ratio, ledger.share, ledger.independent)]
    if ledger.variance.degrees < 2 * _LEAST_DEGREES:
        # A new target adapts to a change, so that the step becomes a dip. Look at the run before each recent target.
        for end in np.cumsum([len(epoch.sums.batches) for epoch in ledger.epochs])[-3:-1]:
            shifts.append(clearest_shift(ledger.ratio[:end], shares(ledger.share[:end]), ledger.independent))
    return min(shifts, key=lambda shift: shift.probability)


def _drift(state: State, ledger: Ledger | None) -> tuple[Shift, list[Caveat]]:
    """The clearest step in the mean log density, and what it means."""
    if ledger is None:
        return Shift(0.0, 0.0, 1.0), []
    drift = clearest_shift(ledger.height, ledger.draw_share, 1e-12)
    drifting = drift.probability < _STRICT_CHANCE
    if state.review.climbing or ledger.epochs[0].stale or (drifting and not state.review.settled):
        return drift, [messages.burning_in()]
    return drift, [messages.shift("The mean log density", drift.size)] * drifting


def _uneven_ratios(ledger: Ledger, shift: Shift) -> Iterator[Caveat]:
    # An early, poor target may leak; that is no shift while it weighs too little to move the estimate.
    matters = (shift.size * shift.share) ** 2 > min(
        ledger.variance.value / 2, _MOST_EXCUSED_CORRELATION * ledger.independent
    )
    if shift.probability < FALSE_ALARM_CHANCE and matters:
        yield messages.shift("The mean ratio, relative to its average,", shift.size)
    if ledger.chain_probability < _STRICT_CHANCE and ledger.chain_excess > _MOST_CHAIN_EXCESS:
        yield messages.chains_disagree("each gives another log Z")


def first_of_each_code(warnings: list[Caveat]) -> list[Caveat]:
    codes = [warning.code for warning in warnings]
    return [warning for place, warning in enumerate(warnings) if warning.code not in codes[:place]]

"""Decides whether an estimate should be believed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from streaming_arrogance.base.arrays import shares
from streaming_arrogance.base.batch_means import FALSE_ALARM_CHANCE, Shift, clearest_shift
from streaming_arrogance.base.text import listed
from streaming_arrogance.diagnostics import messages
from streaming_arrogance.diagnostics.consistency import consistency
from streaming_arrogance.diagnostics.leaks import find_leaks
from streaming_arrogance.diagnostics.tails import ratio_tail
from streaming_arrogance.evidence.ledger import Ledger
from streaming_arrogance.evidence.state import State
from streaming_arrogance.result import Caveat, Diagnostics

_LEAST_EFFECTIVE_DRAWS = 100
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
# Among thousands of chains a few are always caught out by chance, and they weigh next to nothing.
_CHAINS_PER_TOLERATED = 500


def warnings_without_estimate(state: State) -> list[Caveat]:
    found = [*_faulty_columns(state, troubled=False), *_faulty_chains(state)]
    return [*found, messages.no_estimate(fit_failed=state.target is None and state.review.band is not None)]


def diagnose(state: State, ledger: Ledger) -> tuple[list[Caveat], Diagnostics]:
    """The warnings, likeliest root cause first, and the figures behind them."""
    leaks, fit, tail = find_leaks(ledger, state.settings), consistency(ledger, state.settings.ndim), ratio_tail(ledger)
    drift, shift = clearest_shift(ledger.height, ledger.draw_share, 1e-12), _ratio_shift(ledger)
    degrees = ledger.variance.degrees
    inconsistent = not fit.t <= fit.limit
    heavy = tail.hill > _MOST_HILL or (tail.pareto_k > _MOST_PARETO_K and tail.hill > _HARMLESS_HILL)
    heavy |= ledger.variance.value > _MOST_ERROR**2

    found = list(_faulty_columns(state, troubled=inconsistent or heavy))
    walls = [] if found else leaks.walls  # a column that is no parameter shows walls everywhere
    unsettled = _first_of_each_code([*_faulty_chains(state), *_unsettled(state, ledger, drift, shift)])
    # Most other faults shift the ratios too, as each new target meets them in its own way.
    found += [warning for warning in unsettled if warning.code != "shift"] + walls
    if inconsistent:
        found.append(messages.inconsistent_density(fit.t, fit.limit))
    if heavy:
        found.append(messages.heavy_tail(float(np.fmax(tail.hill, tail.pareto_k))))
    found += [warning for warning in unsettled if warning.code == "shift"]
    # A fault also correlates the batches, and then a longer run is no remedy.
    faulty = any(warning.code != "burning_in" for warning in found)
    enough_batches = degrees >= _LEAST_DEGREES and max(degrees, len(ledger.share)) >= _LEAST_BATCHES
    if not (fit.effective >= _LEAST_EFFECTIVE_DRAWS and (enough_batches or faulty)):
        found.append(messages.too_few_draws(fit.effective, degrees + 1))
    return found, Diagnostics(
        degrees_of_freedom=float(degrees),
        effective_draws=fit.effective,
        leak_allowance=leaks.allowance,
        pareto_k=tail.pareto_k,
        hill_k=tail.hill,
        consistency_t=fit.t,
        consistency_limit=fit.limit,
        r_hat=state.review.r_hat,
        chain_disagreement_p=float(ledger.chain_probability),
        drift_p=drift.probability,
        shift_p=shift.probability,
    )


def _ratio_shift(ledger: Ledger) -> Shift:
    shifts = [clearest_shift(ledger.ratio, ledger.share, ledger.independent)]
    if ledger.variance.degrees < 2 * _LEAST_DEGREES:
        # A new target adapts to a change, so that the step becomes a dip. Look at the run before each recent target.
        for end in np.cumsum([len(epoch.sums.batches) for epoch in ledger.epochs])[-3:-1]:
            shifts.append(clearest_shift(ledger.ratio[:end], shares(ledger.share[:end]), ledger.independent))
    return min(shifts, key=lambda shift: shift.probability)


def _unsettled(state: State, ledger: Ledger, drift: Shift, shift: Shift) -> Iterator[Caveat]:
    review = state.review
    drifting = drift.probability < _STRICT_CHANCE
    if review.climbing or ledger.epochs[0].stale or (drifting and not review.settled):
        yield messages.burning_in()
    elif drifting:
        yield messages.shift("The mean log density", drift.size)
    # An early, poor target may leak; that is no shift while it weighs too little to move the estimate.
    matters = (shift.size * shift.share) ** 2 > min(
        ledger.variance.value / 2, _MOST_EXCUSED_CORRELATION * ledger.independent
    )
    if shift.probability < FALSE_ALARM_CHANCE and matters:
        yield messages.shift("The mean ratio, relative to its average,", shift.size)
    if ledger.chain_probability < _STRICT_CHANCE and ledger.chain_excess > _MOST_CHAIN_EXCESS:
        yield messages.chains_disagree("each gives another log Z")


def _first_of_each_code(warnings: list[Caveat]) -> list[Caveat]:
    codes = [warning.code for warning in warnings]
    return [warning for place, warning in enumerate(warnings) if warning.code not in codes[:place]]


def _faulty_columns(state: State, troubled: bool) -> Iterator[Caveat]:
    faults = state.review.faults
    constant, discrete, derived, suspect = (
        listed(repr(state.settings.names[axis]) for axis in axes) for axes in vars(faults).values()
    )
    if constant:
        yield messages.constant_column(constant)
    if discrete:
        yield messages.discrete_column(discrete)
    if derived or (suspect and troubled):
        yield messages.derived_column(derived or suspect, certain=bool(derived))


def _faulty_chains(state: State) -> Iterator[Caveat]:
    chains = state.chains
    stuck, astray = chains.stuck(), np.flatnonzero(chains.astray)
    tolerated = np.count_nonzero(chains.steps) // _CHAINS_PER_TOLERATED
    if len(stuck) > tolerated:
        yield messages.stuck_chain(listed(stuck))
    if len(astray) > tolerated:
        yield messages.burning_in(listed(astray))
    if state.review.chains_disagree:
        yield messages.chains_disagree(f"R-hat = {state.review.r_hat:.2f}")

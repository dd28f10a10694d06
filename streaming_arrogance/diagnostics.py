"""Decides whether an estimate should be believed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from streaming_arrogance import messages
from streaming_arrogance.batch_means import clearest_shift
from streaming_arrogance.consistency import consistency
from streaming_arrogance.leaks import find_leaks
from streaming_arrogance.ledger import Ledger
from streaming_arrogance.result import Caveat, Diagnostics
from streaming_arrogance.state import State
from streaming_arrogance.tails import ratio_tail

_LEAST_EFFECTIVE_DRAWS = 100
_LEAST_DEGREES = 5
_MOST_R_HAT = 1.25
_FALSE_ALARM_CHANCE = 0.001


def warnings_without_estimate(state: State) -> list[Caveat]:
    found = [*_faulty_columns(state, troubled=False), *_faulty_chains(state)]
    return [*found, messages.no_estimate(fit_failed=state.target is None and state.review.band is not None)]


def diagnose(state: State, ledger: Ledger) -> tuple[list[Caveat], Diagnostics]:
    leaks = find_leaks(ledger, state.settings)
    std_error, degrees = np.sqrt(ledger.variance.value + leaks.allowance**2), ledger.variance.degrees
    fit, tail = consistency(ledger, state.settings.ndim), ratio_tail(ledger)
    drift = clearest_shift(ledger.height, ledger.draw_share, 1e-12)
    shift = clearest_shift(ledger.ratio, ledger.share, ledger.independent)
    inconsistent = not fit.t <= fit.limit
    heavy = tail.hill > 0.6 or (tail.pareto_k > 0.7 and tail.hill > 0.3)

    found = [*_faulty_columns(state, troubled=inconsistent or heavy), *_faulty_chains(state)]
    drifting = drift.probability < _FALSE_ALARM_CHANCE / 10
    if state.review.climbing or ledger.epochs[0].stale or (drifting and not state.review.settled):
        found.append(messages.burning_in())
    elif drifting:
        found.append(messages.shift("The mean log density", drift.size))
    if shift.probability < _FALSE_ALARM_CHANCE and abs(shift.size) * shift.share > std_error:
        found.append(messages.shift("The mean ratio, relative to its average,", shift.size))
    if state.review.r_hat > _MOST_R_HAT:
        found.append(messages.chains_disagree(f"R-hat = {state.review.r_hat:.2f}"))
    elif ledger.chain_probability < _FALSE_ALARM_CHANCE / 10 and ledger.chain_excess > 6:
        found.append(messages.chains_disagree("each gives another log Z"))
    found = list({warning.code: warning for warning in reversed(found)}.values())[::-1]
    found += leaks.walls
    if inconsistent:
        found.append(messages.inconsistent_density(fit.t, fit.limit))
    if heavy:
        found.append(messages.heavy_tail(max(tail.hill, tail.pareto_k)))
    if not (fit.effective >= _LEAST_EFFECTIVE_DRAWS and degrees >= _LEAST_DEGREES and len(ledger.share) >= 16):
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


def _faulty_columns(state: State, troubled: bool) -> Iterator[Caveat]:
    faults = state.review.faults
    constant, discrete, derived, suspect = (
        messages.listed(repr(state.settings.names[axis]) for axis in axes) for axes in vars(faults).values()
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
    # Among thousands of chains a few are always caught out by chance, and they weigh next to nothing.
    tolerated = np.count_nonzero(chains.steps) // 500
    if len(stuck) > tolerated:
        yield messages.stuck_chain(messages.listed(stuck))
    if len(astray) > tolerated:
        yield messages.burning_in(messages.listed(astray))

"""Warnings about the input and the chains themselves, from what the review of the rows has found."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from streaming_arrogance.base.arrays import Ints
from streaming_arrogance.base.text import listed
from streaming_arrogance.diagnostics import messages
from streaming_arrogance.diagnostics.leaks import Leaks
from streaming_arrogance.evidence.state import State
from streaming_arrogance.result import Caveat

# A float32 sum can be off by several steps, which beyond this size is more than a wider error should hide.
_MOST_ROUNDING = 0.02
# Half-way to every draw coming twice. Beyond it, targets are scored on too many of their own training draws.
_MOST_RECURRENCE = 1.5
_MOST_BLANK_ROWS = 1  # one may be a start that the sampler recorded out of turn
# Among thousands of chains a few are always caught out by chance, and they weigh next to nothing.
_CHAINS_PER_TOLERATED = 500


def faulty_input(state: State) -> Iterator[Caveat]:
    review, faults = state.review, state.review.faults
    if state.chains.blank_rows > _MOST_BLANK_ROWS and not len(faults.discrete):
        yield messages.zero_padding(state.chains.blank_rows)
    if len(faults.constant):
        yield messages.constant_column(named(state, faults.constant))
    if len(faults.discrete):
        yield messages.discrete_column(named(state, faults.discrete))
    elif review.recurrence > _MOST_RECURRENCE and not len(faults.constant):
        yield messages.repeated_rows(review.recurrence)
    if len(faults.derived):
        yield messages.derived_column(named(state, faults.derived), certain=True)
    if review.rounding > _MOST_ROUNDING:
        yield messages.rounded_density(review.rounding)


def suspected_input(state: State, troubled: bool, leaks: Leaks) -> Iterator[Caveat]:
    """Sound input can look like this too, so it is named only to explain other trouble."""
    faults = state.review.faults
    if troubled and len(faults.suspect) and not len(faults.derived):
        yield messages.derived_column(named(state, faults.suspect), certain=False)
    if (troubled or leaks.walls or leaks.overreach) and len(wrapped := undeclared_periodic(state)):
        yield Caveat("undeclared_periodic", messages.looks_periodic(named(state, wrapped)))
    elif troubled and state.review.upside_down:
        yield messages.reversed_sign()


def undeclared_periodic(state: State) -> Ints:
    declared = state.settings.periodic_axes
    return np.array([axis for axis in state.review.faults.wrapped if axis not in declared], dtype=np.int64)


def named(state: State, axes: Ints) -> str:
    return listed(repr(state.settings.names[axis]) for axis in axes)


def faulty_chains(state: State) -> Iterator[Caveat]:
    chains = state.chains
    stuck, astray = chains.stuck(state.review.first_usable), np.flatnonzero(chains.astray)
    tolerated = np.count_nonzero(chains.steps) // _CHAINS_PER_TOLERATED
    if len(stuck) > tolerated:
        yield messages.stuck_chain(listed(stuck))
    if len(astray) > tolerated:
        yield messages.burning_in(listed(astray))
    if state.review.chains_disagree:
        yield messages.chains_disagree(f"R-hat = {state.review.r_hat:.2f}")

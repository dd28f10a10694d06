"""Proposals for the bridge step, each with posterior draws that it was not fitted to."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streaming_arrogance.base.arrays import Bools
from streaming_arrogance.base.numerics import NUMERICAL_FAILURES
from streaming_arrogance.evidence.state import State
from streaming_arrogance.stream.gradients import gradients_misfit
from streaming_arrogance.stream.rows import Rows
from streaming_arrogance.targets.fitting.heights import misfit
from streaming_arrogance.targets.selection import holdout
from streaming_arrogance.targets.selection.choice import CLOSE_PROPOSAL, choose_proposal
from streaming_arrogance.targets.tapered import Proposal, TaperedTarget

# The present target serves as it is if its misfit is this small, and this share of the reservoir came after it.
_CLOSE_MISFIT, _ENOUGH_UNSEEN = 0.002, 0.2
# Only posterior draws show mass that a proposal misses, and a quarter of them often holds none of a long tail. So a
# second quarter is held out unless the fit is exact, and all four beyond this misfit, where their side is most of the
# error. The fits may together span so many parameters.
_LOOSE_MISFIT, _MOST_AXES_FITTED = 1.0, 260


class Fold(NamedTuple):
    proposal: Proposal
    unseen: Bools


def make_folds(state: State, rows: Rows, effective: float) -> list[Fold]:
    """No row is unseen in two folds. The list is empty if nothing can be fitted."""
    if isinstance(state.target, TaperedTarget):
        later = rows.index >= state.epochs[-1].first_index
        if later.mean() > _ENOUGH_UNSEEN:
            unseen, proposal = holdout.distinct(rows, later, effective), state.target.untapered
            if misfit(proposal.log_density(unseen.x), unseen).loss < _CLOSE_MISFIT:
                return [Fold(proposal, later)]
    settings, folds = replace(state.seams.opened(state.settings), method="auto"), []
    rows = replace(rows, gradient=None) if gradients_misfit(rows, effective) else rows
    for quarter in (3, 2, 1, 0)[: max(_MOST_AXES_FITTED // settings.ndim, 1)]:
        training, held = holdout.partition(rows, effective, state.review.chains_disagree, quarter)
        found = None
        with suppress(*NUMERICAL_FAILURES):
            chosen = choose_proposal(settings, *(holdout.distinct(rows, each, effective) for each in (training, held)))
            if chosen is not None:
                chosen[0].sample(np.random.default_rng(0), 1)  # a degenerate fit can score, but not draw
            found = chosen
        if found is None:
            break
        folds.append(Fold(found[0], held))
        if len(folds) == 1:
            wanted = 1 if found[1] < CLOSE_PROPOSAL else 2 if found[1] < _LOOSE_MISFIT else 4
        if len(folds) == wanted:
            break
    return folds

"""Everything that an estimator knows, and so everything that a checkpoint holds."""

from __future__ import annotations

from dataclasses import dataclass, field

from streaming_arrogance.base.settings import Settings
from streaming_arrogance.base.stored import require, stored
from streaming_arrogance.evidence.epoch import Epoch
from streaming_arrogance.evidence.history import History
from streaming_arrogance.evidence.sums import CHECKS, MOST_GROUPS
from streaming_arrogance.result import Caveat, Phase
from streaming_arrogance.stream.chains import Chains, new_chains
from streaming_arrogance.stream.intake import Intake, new_intake
from streaming_arrogance.stream.reservoir import Reservoir, new_reservoir
from streaming_arrogance.stream.review import Review
from streaming_arrogance.targets.protocol import common_checks, count_checks
from streaming_arrogance.targets.selection.judge import AnyTarget
from streaming_arrogance.targets.support import edges

Metadata = dict[str, str | int | float | bool | None]


@stored("state")
@dataclass
class State:
    """`target` scores the last of `epochs`, until the chains have given `next_epoch` rows.

    Epochs without a target are left by one that was set aside on loading: they are closed, and still count.
    """

    settings: Settings
    intake: Intake
    chains: Chains
    reservoir: Reservoir
    next_epoch: int
    phase: Phase = "calibrating"
    review: Review = field(default_factory=Review)
    target: AnyTarget | None = None
    epochs: list[Epoch] = field(default_factory=list)
    history: History = field(default_factory=History)
    warnings: list[Caveat] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    metadata: Metadata = field(default_factory=dict)

    def check(self) -> None:
        ndim, groups = self.settings.ndim, min(self.settings.nchains, MOST_GROUPS)
        require(0 <= self.chains.rows <= self.intake.n_seen < 2**62 and self.chains.moves >= 0, "the number of rows")
        require(self.epochs or self.target is None, "the number of epochs")
        for epoch in self.epochs:
            require(len(epoch.reach) == edges.directions(ndim) and len(epoch.sums.groups) == groups, "an epoch's size")
            require(epoch.sums.batches.shape[1] >= CHECKS + common_checks(ndim), "the number of checks")
        if self.target is not None:
            checks = count_checks(self.target, ndim)
            require(self.epochs[-1].sums.batches.shape[1] == CHECKS + checks, "the number of checks")


def new_state(settings: Settings) -> State:
    # Enough rows for a variance on each axis, and for every chain to have moved.
    first_target = max(256, 8 * settings.ndim, min(16 * settings.nchains, 4096), 2 * settings.nchains)
    return State(settings, new_intake(settings), new_chains(settings.nchains), new_reservoir(settings), first_target)

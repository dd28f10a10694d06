"""Everything that an estimator knows, and so everything that a checkpoint holds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from streaming_arrogance import edges
from streaming_arrogance.chains import Chains, new_chains
from streaming_arrogance.codec import decode, encode, require
from streaming_arrogance.epoch import Epoch
from streaming_arrogance.history import History
from streaming_arrogance.intake import Intake, new_intake
from streaming_arrogance.reservoir import Reservoir, new_reservoir
from streaming_arrogance.result import Caveat, Phase
from streaming_arrogance.review import Review
from streaming_arrogance.settings import Settings
from streaming_arrogance.sums import CHECKS, MOST_GROUPS
from streaming_arrogance.targets.judge import AnyTarget
from streaming_arrogance.targets.protocol import common_checks, count_checks

Metadata = dict[str, str | int | float | bool | None]


@dataclass
class State:
    """`target` scores the last of `epochs`, until the chains have given `next_epoch` rows."""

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
        require(bool(self.epochs) == (self.target is not None), "the number of epochs")
        for epoch in self.epochs:
            require(len(epoch.reach) == edges.directions(ndim) and len(epoch.sums.groups) == groups, "an epoch's size")
            require(epoch.sums.batches.shape[1] >= CHECKS + common_checks(ndim), "the number of checks")
        if self.target is not None:
            checks = count_checks(self.target, ndim)
            require(self.epochs[-1].sums.batches.shape[1] == CHECKS + checks, "the number of checks")


def new_state(settings: Settings) -> State:
    first_target = max(256, 8 * settings.ndim, min(16 * settings.nchains, 4096), 2 * settings.nchains)
    return State(settings, new_intake(settings), new_chains(settings.nchains), new_reservoir(settings), first_target)


def to_plain(state: State) -> Any:
    for key, value in state.metadata.items():
        if not isinstance(key, str) or not isinstance(value, str | int | float | None):
            raise ValueError(f"metadata must map strings to strings, numbers or None, got {key!r}: {value!r:.100}")
    state.intake.compact()
    return encode(state)


def from_plain(plain: Any) -> State:
    settings = decode(Settings, plain.get("settings") if isinstance(plain, dict) else None)
    return decode(State, plain, ndim=settings.ndim, nchains=settings.nchains)

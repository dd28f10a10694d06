"""One stretch of the stream, scored against a target that was frozen before it began."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from streaming_arrogance import edges
from streaming_arrogance.arrays import Bools, Floats
from streaming_arrogance.codec import require
from streaming_arrogance.rows import Rows
from streaming_arrogance.sums import Sums, new_sums
from streaming_arrogance.targets.choice import Choice
from streaming_arrogance.targets.protocol import Target, count_checks
from streaming_arrogance.voids import void_mass

_HARMLESS_BURN_IN = 0.002  # of an epoch's rows


@dataclass
class Epoch:
    """`variance` was predicted before any of these draws was seen, so weighting by it favours no lucky epoch.

    `leak` and `void` are masses that the target may have lost, as `judge` and `voids` found them.
    A `stale` epoch turned out to hold burn-in. `reach` and `outskirts` are as in `edges`; the joint directions of
    `reach` rest on `effective_before` independent draws.
    """

    target_name: str
    first_index: int
    variance: float
    least_variance: float
    leak: float
    void: float
    effective_before: float
    reach: Annotated[Floats, "directions"]
    outskirts: Annotated[Floats, "directions 21"]
    sums: Sums
    stale: bool = False

    def score(self, target: Target, rows: Rows) -> None:
        self.sums.add(rows, target.score(rows.x))
        edges.extend_along_axes(self.reach, rows.x)

    def is_as_good_as_it_gets(self, effective: float) -> bool:
        """Nearly exact, and chosen on nearly as many independent draws as there are now."""
        return self.variance < 1.3 * self.least_variance and effective < 1.4 * self.effective_before and not self.stale

    def check(self) -> None:
        require(self.variance > 0 and self.effective_before > 0, "an epoch's variance")


def new_epoch(
    choice: Choice, seen: Rows, effective: float, nchains: int, first_index: int, rng: np.random.Generator
) -> Epoch:
    target = choice.target
    own = target.sample(rng, edges.sample_size(2 * effective, len(seen.x)))
    return Epoch(
        target.name,
        first_index,
        max(float(choice.variance), 1e-6),
        target.least_variance,
        float(choice.leak),
        void_mass(seen.x, own, effective, rng),
        float(effective),
        edges.reach(seen.x),
        edges.outskirts(own),
        new_sums(nchains, count_checks(target, len(seen.x))),
    )


def without_burn_in(epochs: list[Epoch], rows: Rows, burn_in: Bools) -> list[Epoch]:
    """Drops the epochs that scored rows now known to be burn-in. The last stays, marked stale, as a stand-in."""
    owner = np.searchsorted([epoch.first_index for epoch in epochs], rows.index, side="right") - 1
    unsettled = _count_unsettled(epochs)
    for number, epoch in enumerate(epochs):
        spoiled = burn_in[owner == number].sum() > _HARMLESS_BURN_IN * np.count_nonzero(owner == number)
        epoch.stale |= bool(spoiled) or number < unsettled
    return [epoch for epoch in epochs if not epoch.stale or epoch is epochs[-1]]


def _count_unsettled(epochs: list[Epoch]) -> int:
    """How many opening epochs have ratios too large to have come from settled chains.

    In equilibrium the ratios average 1/Z, so a mean far above the last epoch's shows chains still on their way.
    """
    scored = [(place, epoch) for place, epoch in enumerate(epochs) if epoch.sums.mean > 0]
    if len(scored) < 2:
        return 0
    log_mean = np.array([epoch.sums.log_unit + np.log(epoch.sums.mean) for _, epoch in scored])
    variance = np.array([epoch.variance / epoch.effective_before for _, epoch in scored])
    too_large = np.flatnonzero(log_mean - log_mean[-1] > 0.3 + 4 * np.sqrt(np.minimum(variance + variance[-1], 0.04)))
    return scored[too_large[-1]][0] + 1 if len(too_large) else 0

"""One stretch of the stream, scored against a target that was frozen before it began."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from streaming_arrogance import edges
from streaming_arrogance.arrays import Floats, evenly
from streaming_arrogance.codec import require
from streaming_arrogance.rows import Rows
from streaming_arrogance.sums import Sums, new_sums
from streaming_arrogance.targets.protocol import Target


@dataclass
class Epoch:
    """`variance` was predicted before any of these draws was seen, so weighting by it favours no lucky epoch.

    A `stale` epoch turned out to hold burn-in. `reach` and `outskirts` are as in `edges`; the joint directions of
    `reach` rest on `effective_before` independent draws.
    """

    target_name: str
    first_index: int
    variance: float
    least_variance: float
    effective_before: float
    reach: Annotated[Floats, "directions"]
    outskirts: Annotated[Floats, "directions 21"]
    sums: Sums
    stale: bool = False

    def score(self, target: Target, rows: Rows) -> None:
        self.sums.add(rows, target.score(rows.x))
        edges.extend_along_axes(self.reach, rows.x)

    def check(self) -> None:
        require(self.variance > 0, "an epoch's variance")


def new_epoch(
    target: Target, variance: float, seen: Rows, effective: float, nchains: int, first_index: int, seed: int
) -> Epoch:
    rng = np.random.default_rng([seed, first_index])
    samples = int(np.clip(8 * effective, 1024, min(8192, 2**21 // len(seen.x))))
    checks = len(target.score(seen.x[:, evenly(len(seen), 1)]).checks)
    return Epoch(
        target.name,
        first_index,
        max(float(variance), 1e-6),
        target.least_variance,
        float(effective),
        edges.reach(seen.x),
        edges.outskirts(target, rng, samples),
        new_sums(nchains, checks),
    )

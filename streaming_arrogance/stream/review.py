"""What is learned from the reservoir at the end of each epoch: burn-in, mixing and faulty columns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from streaming_arrogance.base.arrays import Bools
from streaming_arrogance.base.stored import stored
from streaming_arrogance.stream import burn_in, columns, mixing
from streaming_arrogance.stream.chains import Band, Chains
from streaming_arrogance.stream.columns import Columns, no_faults
from streaming_arrogance.stream.rows import Rows, grouped_by_chain

_MOST_R_HAT = 1.25


@stored("review")
@dataclass
class Review:
    """Rows before index `first_usable` are burn-in. Once `settled`, nothing more is ever called burn-in."""

    band: Band | None = None
    first_usable: int = 0
    climbing: bool = False
    settled: bool = False
    r_hat: float = np.nan
    faults: Columns = field(default_factory=no_faults)

    @property
    def chains_disagree(self) -> bool:
        return self.r_hat > _MOST_R_HAT

    def usable(self, rows: Rows, chains: Chains) -> Bools:
        return chains.usable(rows) & (rows.index >= self.first_usable)

    def find_trend(self, rows: Rows, chains: Chains) -> tuple[Band, int]:
        """The band, and the index at which the log density stops drifting: 0 if it never did."""
        usable, self.band = rows.take(self.usable(rows, chains)), burn_in.typical_band(rows)
        dropped = burn_in.end_of_trend(usable, self.band)
        end = int(usable.index[dropped]) if dropped else 0
        self.climbing = 2 * end > chains.rows
        return self.band, end

    def find_burn_in(self, rows: Rows, chains: Chains) -> None:
        """First the trend that all chains share, then the chains that lag behind it."""
        band, end = self.find_trend(rows, chains)
        if end:
            self.first_usable = max(end, min(end * 5 // 4, chains.rows // 2))
        later = rows.take(self.usable(rows, chains))
        chains.hold_back(later, np.unique(later.chain, return_index=True)[1], band)

    def examine(self, rows: Rows, trusted: bool) -> float:
        """Returns the effective number of these draws. Columns are looked at until the run has passed every check."""
        values = mixing.traces(rows)
        self.band = burn_in.typical_band(rows) if self.settled or self.band is None else self.band
        self.r_hat = mixing.r_hat(rows, values)
        if not (trusted and self.faults.clean):
            self.faults = columns.examine(rows)
        return mixing.effective_size(rows, values, grouped_by_chain(rows.chain))

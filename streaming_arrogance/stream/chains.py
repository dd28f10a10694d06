"""What is tracked for each chain: its length, where its burn-in ends, and when it last moved."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np

from streaming_arrogance.base.arrays import Bools, Floats, Ints
from streaming_arrogance.base.stored import stored
from streaming_arrogance.stream.intake import Piece
from streaming_arrogance.stream.rows import Rows, places, rank_within_chain

_NEVER = 2**61
# A chain is stuck after this many steps at rest and this many usual waits, if that is this share of its run.
_STUCK_STEPS, _STUCK_WAITS, _STUCK_SHARE = 100, 50, 0.1
_BURN_IN_MARGIN = 4  # the log density settles before the position does, so one more part in this many is dropped


@stored("band")
@dataclass(frozen=True)
class Band:
    """The log densities that a settled chain has."""

    low: float
    median: float
    high: float


@stored("chains")
@dataclass
class Chains:
    """`start` is a chain's first usable step. `astray` is -1 or 1 while it is still below or above the band.

    `rests` holds the length of each chain's longest rest across the end of a block, and the step at which it ended.
    `blank_rows` counts rows of nothing but zeros in chains that have been elsewhere.
    """

    steps: Annotated[Ints, "nchains"]
    start: Annotated[Ints, "nchains"]
    astray: Annotated[Floats, "nchains"]
    last_move: Annotated[Ints, "nchains"]
    last_place: Annotated[Ints, "nchains"]
    moves: int = 0
    rows: int = 0
    rests: Annotated[Ints, "2 resting"] = field(default_factory=lambda: np.zeros((2, 0), dtype=np.int64))
    blank_rows: int = 0

    def __post_init__(self) -> None:
        if self.rests.shape[1] != len(self.steps):
            self.rests = np.zeros((2, len(self.steps)), dtype=np.int64)

    def advance(self, block: Piece) -> Rows:
        """Number a block's rows."""
        # Rounding in a sum depends on the layout, which must not be the caller's.
        x, log_prob, weight = map(np.ascontiguousarray, (block.draws.T, block.log_prob, block.weight))
        count = len(self.steps)
        place, index = places(x, log_prob), np.arange(self.rows, self.rows + len(block))
        if np.count_nonzero(place) < len(place):
            self.blank_rows += int(np.count_nonzero((place == 0) & ~x.any(axis=0) & (self.last_move[block.chain] > 0)))
        if _is_whole_steps(block.chain, count):
            step = self._advance_together(place.reshape(-1, count))
        else:
            step = self._advance_apart(place, block.chain)
        self.rows += len(block)
        gradient = None if block.gradient is None else np.ascontiguousarray(block.gradient.T)
        return Rows(x, log_prob, weight, block.chain, step, index, gradient)

    def hold_back(self, rows: Rows, openers: Bools | Ints, band: Band) -> None:
        """Chains whose opening row lies outside the band wait until they cross its median."""
        if len(heights := rows.log_prob[openers]):
            side = (heights > band.high).astype(np.float64) - (heights < band.low)
            chains = rows.chain[openers][side != 0]
            self.astray[chains], self.start[chains] = side[side != 0], _NEVER
        if self.astray.any():
            crossed = self.astray[rows.chain] * (rows.log_prob - band.median) <= 0
            crossed &= self.astray[rows.chain] != 0
            chains, first = np.unique(rows.chain[crossed], return_index=True)
            self.astray[chains], self.start[chains] = 0.0, with_margin(rows.step[crossed][first]) + 1

    @property
    def all_under_way(self) -> bool:
        """Whether every row still to come is usable, and none opens a chain."""
        return bool((self.steps > self.start).all())

    def usable(self, rows: Rows) -> Bools:
        return rows.step >= self.start[rows.chain]

    def stuck(self, first_usable: int) -> Ints:
        """Chains that stood still for far longer than rejections explain, and for a real share of their run.

        A rest that ended during burn-in, before the run's row `first_usable`, does not count.
        """
        now, (length, end) = self.steps - self.last_move, self.rests
        burn_in = np.maximum(self.start, self.steps * (first_usable / max(self.rows, 1)))
        still = np.maximum(now, np.minimum(length, end - burn_in))
        usual = (self.rows - np.maximum(now, length).sum()) / max(self.moves, 1)
        return np.flatnonzero((still > max(_STUCK_STEPS, _STUCK_WAITS * usual)) & (still > _STUCK_SHARE * self.steps))

    def only(self, chosen: Ints) -> Chains:
        """A copy in which the other chains never ran, and no burn-in has been looked for."""
        kept, blank = np.isin(np.arange(len(self.steps)), chosen), new_chains(len(self.steps))
        own = {name: getattr(self, name) * kept for name in ("steps", "last_move", "rests")}
        return replace(self, start=blank.start, astray=blank.astray, **own)

    def _end_rests(self, chains: Ints, first_move: Ints) -> None:
        waited = self.steps[chains] - self.last_move[chains]
        length = first_move - self.last_move[chains]
        longer = (first_move < _NEVER) & (waited > _STUCK_STEPS) & (length > self.rests[0, chains])
        self.rests[:, chains[longer]] = length[longer], first_move[longer]

    def _advance_together(self, place: Ints) -> Ints:
        """Whole steps of every chain, as most samplers give them, need no sorting."""
        step = self.steps + np.arange(len(place))[:, None]
        moved = place != np.concatenate([self.last_place[None], place[:-1]])
        if (self.steps - self.last_move).max() > _STUCK_STEPS:
            self._end_rests(np.arange(len(self.steps)), np.where(moved, step, _NEVER).min(axis=0))
        last = len(place) - 1 - moved[::-1].argmax(axis=0)
        self.last_move = np.where(moved[last, np.arange(len(last))], self.steps + last, self.last_move)
        self.last_place, self.steps = place[-1].copy(), step[-1] + 1
        self.moves += int(np.count_nonzero(moved))
        return step.ravel()

    def _advance_apart(self, place: Ints, chain: Ints) -> Ints:
        rank, order, counts = rank_within_chain(chain, len(self.steps))
        step, place, present = self.steps[chain] + rank, place[order], np.flatnonzero(counts)
        ends = np.cumsum(counts[present])
        starts = ends - counts[present]
        before = np.roll(place, 1)
        before[starts] = self.last_place[present]
        moved = place != before
        self._end_rests(present, np.minimum.reduceat(np.where(moved, step[order], _NEVER), starts))
        self.last_move[present] = np.maximum(self.last_move[present], np.maximum.reduceat(step[order] * moved, starts))
        self.last_place[present] = place[ends - 1]
        self.steps += counts
        self.moves += int(np.count_nonzero(moved))
        return step


def with_margin(burn_in: Ints | int) -> Ints:
    return np.asarray(burn_in + burn_in // _BURN_IN_MARGIN)


def _is_whole_steps(chain: Ints, count: int) -> bool:
    first_step = np.arange(count, dtype=np.int64).tobytes()
    return len(chain) % count == 0 and chain.tobytes() == first_step * (len(chain) // count)


def new_chains(count: int) -> Chains:
    steps, start, last_move = np.zeros((3, count), dtype=np.int64)
    return Chains(steps, start, np.zeros(count), last_move, np.full(count, _NEVER, dtype=np.int64))

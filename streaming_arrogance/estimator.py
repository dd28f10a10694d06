"""The streaming estimator: its phases and epochs."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from streaming_arrogance.base.numerics import NUMERICAL_FAILURES, quietly
from streaming_arrogance.base.settings import Bounds, Settings, check_level, make_settings
from streaming_arrogance.base.validation import check_update, clean_step
from streaming_arrogance.diagnostics.verdict import DEFAULT_LEVEL, assess, at_level
from streaming_arrogance.evidence.epoch import new_epoch, without_burn_in
from streaming_arrogance.evidence.state import Metadata, State, new_state
from streaming_arrogance.result import Caveat, Result
from streaming_arrogance.storage import checkpoint
from streaming_arrogance.storage.checkpoint import PathLike
from streaming_arrogance.storage.codec import as_stored
from streaming_arrogance.storage.payload import from_plain, to_plain
from streaming_arrogance.stream.intake import Piece, block_size
from streaming_arrogance.stream.rows import Rows
from streaming_arrogance.targets.selection import holdout
from streaming_arrogance.targets.selection.choice import choose_target

_log = logging.getLogger(__name__)

_MOST_EPOCHS = 20
_LEAST_TRAINING_ROWS = 48


class Estimator:
    """Estimates the log evidence from MCMC draws and their log densities as they arrive, in bounded memory.

    `log_prob` must be log likelihood + log prior with every constant: no check can see one that is missing.

    Args:
        ndim: the number of parameters.
        nchains: the number of chains or walkers.
        method: "auto", or "histogram" for the paper's target alone.
        bounds: a (low, high) for each parameter, with None for an open end, or a dict of them by name.
        names: the parameters' names, for `bounds` and for messages.
        burn_in: "auto", or the number of steps to drop from each chain.
        seed: fixes which draws are kept for training.
    """

    def __init__(
        self,
        ndim: int,
        nchains: int = 1,
        *,
        method: str = "auto",
        bounds: Bounds = None,
        names: Iterable[str] | None = None,
        burn_in: int | str = "auto",
        seed: int = 0,
    ) -> None:
        self._state = new_state(make_settings(ndim, nchains, method, bounds, names, burn_in, seed))
        self._assessed: Result | None = None

    @property
    def settings(self) -> Settings:
        return self._state.settings

    @property
    def ndim(self) -> int:
        return self.settings.ndim

    @property
    def nchains(self) -> int:
        return self.settings.nchains

    @property
    def names(self) -> tuple[str, ...]:
        return self.settings.names

    @property
    def n_seen(self) -> int:
        return self._state.intake.n_seen

    @property
    def metadata(self) -> Metadata:
        """Strings and numbers to keep in the checkpoint. The estimator does not read them."""
        return self._state.metadata

    def update(
        self, draws: ArrayLike, log_prob: ArrayLike, *, chain: ArrayLike | None = None, weights: ArrayLike | None = None
    ) -> None:
        """Take further draws: (steps, chains, ndim), one step of every chain, or rows that continue `chain`.

        Raises ValueError for malformed input, and then changes nothing.
        """
        settings, intake, chains = self._state.settings, self._state.intake, self._state.chains
        if chain is weights is None and (step := clean_step(settings, draws, log_prob)) and intake.hold_step(step):
            return
        arrival = check_update(settings, draws, log_prob, chain, weights)
        seen_before, (admitted, positions) = intake.n_seen, intake.admit(arrival)
        rest = admitted
        while (filled := intake.fill(rest, block_size(settings.ndim, settings.nchains, chains.rows))) is not None:
            block, rest = filled
            last = len(admitted) - len(rest) - 1
            self._take_block(block, seen_before + 1 + (last if positions is None else int(positions[last])))

    def result(self, level: float = DEFAULT_LEVEL) -> Result:
        """The estimate so far, with an interval at this level and a verdict."""
        level, result, state = check_level(level), self._assess(), self._state
        result = replace(
            result,
            n_seen=self.n_seen,
            warnings=(*state.warnings, *result.warnings),
            notes=(*state.notes, *result.notes),
        )
        return result if level == result.level else at_level(result, level)

    def history(self) -> list[Result]:
        """How the result moved: at most about a hundred past results, oldest first, ending with the present one."""
        past = [result for result in self._state.history.entries if result.n_seen < self.n_seen]
        return [*past, self.result()] if self.n_seen else []

    def add_warning(self, code: str, message: str) -> None:
        """Make every later result unreliable, for a reason known outside the estimator. A code is kept once."""
        if all(warning.code != code for warning in self._state.warnings):
            self._state.warnings.append(Caveat(str(code), str(message)))

    def add_note(self, message: str) -> None:
        """Attach a note to every later result. A text is kept once."""
        if message not in self._state.notes:
            self._state.notes.append(str(message))

    def to_bytes(self) -> bytes:
        return checkpoint.pack(to_plain(self._state))

    @classmethod
    def from_bytes(cls, data: bytes) -> Estimator:
        """Raises ValueError, saying which, for a truncated, damaged, foreign or newer checkpoint."""
        plain = checkpoint.unpack(bytes(memoryview(data)))
        estimator = cls.__new__(cls)
        try:
            with quietly():
                estimator._state, estimator._assessed = from_plain(plain), None
            estimator.result()
        except (ValueError, ArithmeticError, LookupError) as error:
            raise ValueError(f"the checkpoint is damaged: {error}") from None
        return estimator

    def save(self, path: PathLike) -> None:
        """Replace the file at `path` atomically: on any failure the old one is left whole."""
        checkpoint.write(path, self.to_bytes())

    @classmethod
    def load(cls, path: PathLike) -> Estimator:
        try:
            return cls.from_bytes(checkpoint.read(path))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def __reduce__(self) -> tuple[Callable[[bytes], Estimator], tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<Estimator(ndim={self.ndim}, nchains={self.nchains}), {self.n_seen:,} draws seen>"

    def _assess(self) -> Result:
        if self._assessed is None:
            self._assessed = assess(self._state)
        return self._assessed

    @quietly()
    def _take_block(self, block: Piece, n_seen: int) -> None:
        """Score first and train afterwards, so that no draw meets a target that has seen it."""
        state, self._assessed = self._state, None
        rows = state.chains.advance(block)
        if state.review.band is not None and state.settings.burn_in == "auto":
            state.chains.hold_back(rows, rows.step == 0, state.review.band)
        if state.target is not None:
            usable = state.chains.usable(rows)
            if usable.any():
                state.epochs[-1].score(state.target, rows if usable.all() else rows.take(usable))
        state.reservoir.add(rows)
        if state.phase == "calibrating" and 2 * state.chains.rows >= state.next_epoch:
            state.phase = "building"
        if state.chains.rows >= state.next_epoch:
            self._end_epoch()
            self._assessed = None
        if state.chains.rows >= state.history.due:
            state.history.record(replace(self._assess(), n_seen=n_seen), state.chains.rows)

    def _end_epoch(self) -> None:
        state, review = self._state, self._state.review
        trusted = self._assess().reliable
        review.settled |= trusted
        rows = state.reservoir.rows()
        if self.settings.burn_in == "auto" and not review.settled:
            before = review.usable(rows, state.chains)
            review.find_burn_in(rows, state.chains)
            state.epochs = without_burn_in(state.epochs, rows, before & ~review.usable(rows, state.chains))
        elif not review.settled:
            review.find_trend(rows, state.chains)
        # While the run climbs, look again sooner.
        state.next_epoch = state.chains.rows * (3 if review.climbing else 4) // 2
        usable = review.usable(rows, state.chains)
        rows = rows if usable.all() else rows.take(usable)
        if len(rows) >= _LEAST_TRAINING_ROWS:
            self._begin_epoch(rows, trusted)

    def _begin_epoch(self, rows: Rows, trusted: bool) -> None:
        state, settings = self._state, self.settings
        rng = np.random.default_rng([settings.seed, state.chains.rows])
        try:
            effective = state.review.examine(rows, trusted)
            keeps_target = trusted and state.target is not None and state.epochs[-1].is_as_good_as_it_gets(effective)
            if keeps_target or len(state.review.faults.constant):
                return
            training, held_out = holdout.split(rows, effective, state.review.chains_disagree)
            choice = choose_target(settings, training, held_out, state.target, rng)
            if choice is None:
                return
            epoch = new_epoch(choice, rows, effective, settings.nchains, state.chains.rows, rng)
        except NUMERICAL_FAILURES as failure:
            _log.debug("No new target after %d rows: %r", state.chains.rows, failure)
            return
        _log.debug("An epoch begins after %d rows, with the target %s.", state.chains.rows, choice.target.name)
        state.target, state.epochs = as_stored(choice.target), [*state.epochs[1 - _MOST_EPOCHS :], epoch]


def state_of(estimator: Estimator) -> State:
    """For the rest of the core; not part of the interface."""
    return estimator._state

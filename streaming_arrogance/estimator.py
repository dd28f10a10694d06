"""The streaming estimator, as users call it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streaming_arrogance.base.numerics import quietly
from streaming_arrogance.base.settings import (
    Bounds,
    Chosen,
    Settings,
    StatedPrior,
    check_level,
    from_prior,
    make_settings,
)
from streaming_arrogance.base.validation import Draws, check_update, clean_step
from streaming_arrogance.beyond.whole import bridged, from_draws
from streaming_arrogance.diagnostics.verdict import DEFAULT_LEVEL, as_reported, assess
from streaming_arrogance.evidence.schedule import conclude, end_epoch, take_block
from streaming_arrogance.evidence.state import Metadata, State, new_state
from streaming_arrogance.evidence.user_density import DEFAULT_CALLS, UserDensity
from streaming_arrogance.result import Caveat, Result
from streaming_arrogance.storage import checkpoint
from streaming_arrogance.storage.checkpoint import PathLike
from streaming_arrogance.storage.payload import from_plain, to_plain
from streaming_arrogance.stream.intake import Piece, block_size
from streaming_arrogance.stream.rows import Rows


class Estimator:
    """Estimates the log evidence from MCMC draws and their log densities as they arrive, in bounded memory.

    `log_prob` must be log likelihood + log prior with every constant: no check can see one that is missing.

    Args:
        ndim: The number of parameters, at most 2,000.
        nchains: The number of chains or walkers, at most 30,000.
        method: "auto", or "histogram" for the paper's target alone, which fails beyond about six parameters.
        bounds: A (low, high) for each parameter, with None for an open end, or a dict of them by name. Declare every
            wall that the posterior touches.
        names: The parameters' names, by default x0, x1 and so on. In `bounds`, `periodic` and `flat_prior`, a vector's
            name, such as "beta", stands for all its elements, such as "beta[0]" or "beta.1".
        burn_in: "auto", or the number of rows to drop from each chain.
        seed: Fixes which draws are kept for training, and the estimator's other random choices.
        periodic: The names of parameters whose two bounds are one point, as a phase's are.
        flat_prior: True, or the names of the parameters whose prior `log_prob` counts as 0 inside their bounds. The log
            of each one's width is then subtracted from log Z.
        prior: A `Prior`, in place of `names` and `bounds`. `log_prob` must still include its density.

    Raises:
        ValueError: If an option is malformed, or a periodic or flat parameter lacks a finite bound.

    Example:
        >>> import numpy as np
        >>> from streaming_arrogance import Estimator
        >>> draws = np.random.default_rng(0).normal(size=(1000, 4, 2))
        >>> estimator = Estimator(ndim=2, nchains=4)
        >>> estimator.update(draws, -0.5 * (draws**2).sum(axis=-1))
        >>> round(estimator.result().log_z, 2)  # log(2 pi)
        1.84
    """

    _finished = False
    _prior: StatedPrior | None = None
    _fetch: Callable[[], object] | None = None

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
        periodic: Chosen = None,
        flat_prior: Chosen = False,
        prior: StatedPrior | None = None,
    ) -> None:
        if prior is not None:
            names, bounds = from_prior(prior, names, bounds, flat_prior)
        settings = make_settings(ndim, nchains, method, bounds, names, burn_in, seed, periodic, flat_prior)
        self._state = new_state(settings)
        self._assessed: Result | None = None
        if prior is not None:
            self._prior, self._state.prior_error = prior, float(prior.std_error)

    @property
    def settings(self) -> Settings:
        """The options, checked and in their standard form."""
        return self._state.settings

    @property
    def ndim(self) -> int:
        """The number of parameters."""
        return self.settings.ndim

    @property
    def nchains(self) -> int:
        """The number of chains."""
        return self.settings.nchains

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters' names."""
        return self.settings.names

    @property
    def n_seen(self) -> int:
        """The number of rows given so far, over all chains."""
        return state_of(self).intake.n_seen

    @property
    def metadata(self) -> Metadata:
        """Strings and numbers to keep in the checkpoint. The estimator does not read them."""
        return self._state.metadata

    def update(
        self,
        draws: Draws,
        log_prob: ArrayLike,
        *,
        chain: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        gradient: Draws | None = None,
    ) -> None:
        """Take further draws. Now and then this fits a new target, which takes from milliseconds to seconds.

        Args:
            draws: An array of shape (steps, chains, ndim), one step of every chain, or rows that continue `chain`.
                A data frame or a dict of arrays is matched to `names`.
            log_prob: Log likelihood + log prior at each draw.
            chain: The chain that these rows continue: a number, or one for each row.
            weights: Repeat counts or importance weights, in the shape of `log_prob`. Only their ratios matter.
            gradient: The gradient of `log_prob`, in the shape and coordinates of `draws`. It may be given in some calls
                and not in others.

        Raises:
            ValueError: If a value is not finite, a shape is wrong, a draw is out of bounds or a weight is negative.
                The estimator is then as it was.
        """
        settings, intake, chains = self._state.settings, self._state.intake, self._state.chains
        plain = chain is weights is gradient is None
        if plain and (step := clean_step(settings, draws, log_prob)) and intake.hold_step(step):
            return
        arrival = check_update(settings, draws, log_prob, chain, weights, gradient)
        seen_before, (admitted, positions) = intake.n_seen, intake.admit(arrival)
        rest = admitted
        while (filled := intake.fill(rest, block_size(settings.ndim, settings.nchains, chains.rows))) is not None:
            block, rest = filled
            last = len(admitted) - len(rest) - 1
            self._take_block(block, seen_before + 1 + (last if positions is None else int(positions[last])))

    def result(self, level: float = DEFAULT_LEVEL) -> Result:
        """The estimate so far. It is cheap enough to ask for after every update.

        Args:
            level: The probability that the interval holds the true value.

        Returns:
            log Z with its error and verdict, or a result with nan while there is no estimate.

        Raises:
            ValueError: If `level` does not lie between 0 and 1.
        """
        return as_reported(state_of(self), self._assess(), check_level(level), self.n_seen)

    def bridge(
        self,
        log_prob_fn: Callable[[Any], Any],
        *,
        calls: int = DEFAULT_CALLS,
        vectorize: bool = False,
        pool: Any = None,
        level: float = DEFAULT_LEVEL,
        search: bool = True,
    ) -> Result:
        """Estimate log Z by bridge sampling, which calls the density at draws from the target.

        It needs a far less exact target than `result` does, and it corrects for walls that were not declared. It adds
        separate modes, counts exact symmetries, and warns of regions that it finds and the chains did not. It
        changes nothing in the estimator, and gives the same result each time.

        Args:
            log_prob_fn: The function that gave `log_prob`. It takes one point, and returns a number or a tuple that
                starts with one. It may return -inf, and a nan counts as -inf.
            calls: The most points at which to call it, at least 100. None lies outside the bounds.
            vectorize: Whether the function takes an array (rows, ndim) and returns (rows,).
            pool: An object with a `map` method, through which the calls for single points are made.
            level: The probability that the interval holds the true value.
            search: Whether to look for symmetries and for regions that the chains missed, within `calls`.

        Returns:
            A result whose `bridged` is true. While there are too few draws to fit a target, no call is made and the
            result is that of `result`.

        Raises:
            ValueError: If an option is malformed, or the function returns the wrong shape. The function's own
                exceptions reach the caller unchanged, except at the search's far points, where they mean no density.
        """
        level, density = check_level(level), UserDensity(log_prob_fn, calls, vectorize, pool)
        state = state_of(self)
        result = bridged(state, density, self._conclude, self._prior, search)
        return as_reported(state, result, level, self.n_seen)

    def history(self) -> list[Result]:
        """How the result moved.

        Returns:
            At most about a hundred past results, oldest first, ending with the present one. All carry the warnings and
            notes attached so far.
        """
        past = (result for result in state_of(self).history.entries if result.n_seen < self.n_seen)
        reported = [as_reported(self._state, result, DEFAULT_LEVEL, result.n_seen) for result in past]
        return [*reported, self.result()] if self.n_seen else []

    def add_warning(self, code: str, message: str) -> None:
        """Make every result unreliable, for a reason known outside the estimator.

        Args:
            code: A short name for the reason. Only the first warning of each code is kept.
            message: What is wrong, and what to do about it.
        """
        if all(warning.code != code for warning in self._state.warnings):
            self._state.warnings.append(Caveat(str(code), str(message)))

    def add_note(self, message: str) -> None:
        """Attach a note to every result.

        Args:
            message: The note. The same text is kept only once.
        """
        if message not in self._state.notes:
            self._state.notes.append(str(message))

    def to_bytes(self) -> bytes:
        """A checkpoint in memory.

        Returns:
            The bytes that `save` would write.

        Raises:
            ValueError: If `metadata` holds anything but strings, numbers and None.
        """
        return checkpoint.pack(to_plain(state_of(self)))

    @classmethod
    def from_bytes(cls, data: bytes) -> Estimator:
        """Open a checkpoint in memory. No code in it is run.

        Args:
            data: What `to_bytes` gave, in this release or an earlier one.

        Returns:
            The estimator as it was saved.

        Raises:
            ValueError: If the checkpoint is truncated, damaged, foreign or newer. The message says which.
        """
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
        """Write a checkpoint. A kill or a full disk leaves the old one whole.

        Args:
            path: The file to write or replace.

        Raises:
            OSError: If the file cannot be written.
        """
        checkpoint.write(path, self.to_bytes())

    @classmethod
    def load(cls, path: PathLike) -> Estimator:
        """Open a checkpoint. No code in it is run.

        Args:
            path: A file that `save` wrote, in this release or an earlier one.

        Returns:
            The estimator as it was saved.

        Raises:
            ValueError: If the checkpoint is truncated, damaged, foreign or newer. The message says which.
            OSError: If the file cannot be read.
        """
        try:
            return cls.from_bytes(checkpoint.read(path))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def __reduce__(self) -> tuple[Callable[[bytes], Estimator], tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<Estimator(ndim={self.ndim}, nchains={self.nchains}), {self.n_seen:,} draws seen>"

    def _conclude(self) -> Result:
        """The result from the draws alone, for which a finished run has yet to fit its one target."""
        if self._finished and self._state.reservoir.parts:
            conclude(self._state)
            self._finished, self._assessed = False, None
        return self._assess()

    def _assess(self) -> Result:
        if self._assessed is None:
            self._assessed = assess(self._state)
        return self._assessed

    @quietly()
    def _take_block(self, block: Piece, n_seen: int) -> None:
        state, self._assessed = self._state, None
        take_block(state, block)
        if self._finished:
            return
        if state.chains.rows >= state.next_epoch:
            end_epoch(state, trusted=assess(state).reliable)
        if state.chains.rows >= state.history.due:
            state.history.record(replace(self._assess(), n_seen=n_seen), state.chains.rows)


def awaiting_bridge(estimator: Estimator) -> None:
    """For a finished run, of which only `bridge` will be asked: it then fits one target, and `update` fits none."""
    estimator._finished = True


def fetch_new_draws(estimator: Estimator) -> None:
    """A sampler that keeps its own draws may hand them over only when they are wanted."""
    if estimator._fetch is not None:
        estimator._fetch()


def final_result(estimator: Estimator, level: float = DEFAULT_LEVEL) -> Result:
    """The result of a run that has ended, without the bridge step. Separate modes are added."""
    state = state_of(estimator)

    def streamed(rows: Rows) -> Result:
        options = {field.name: getattr(state.settings, field.name) for field in fields(state.settings)}
        part = Estimator(**options | {"burn_in": "auto" if state.settings.burn_in == "auto" else 0})
        # Rows that came without a gradient have nan, which `update` would refuse.
        gradient = rows.gradient.T if rows.gradient is not None and np.isfinite(rows.gradient).all() else None
        part.update(rows.x.T, rows.log_prob, chain=rows.chain, weights=rows.weight, gradient=gradient)
        return part._assess()

    result = from_draws(state, estimator._conclude, streamed)
    return as_reported(state, result, check_level(level), estimator.n_seen)


def state_of(estimator: Estimator, changing: bool = False) -> State:
    """For the rest of the core; not part of the interface."""
    fetch_new_draws(estimator)
    if changing:
        estimator._assessed = None
    return estimator._state

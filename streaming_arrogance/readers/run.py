"""Feeding the chains of one run to an estimator."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streaming_arrogance.base.settings import MAX_CHAINS, MAX_NDIM
from streaming_arrogance.base.validation import RowError
from streaming_arrogance.estimator import Estimator
from streaming_arrogance.readers.containers.text import TextSource
from streaming_arrogance.readers.errors import Outgrown, listed, located
from streaming_arrogance.readers.options import OPEN
from streaming_arrogance.readers.roles.plan import Plan
from streaming_arrogance.readers.source import HEAD_ROWS, head
from streaming_arrogance.readers.stream import Block, ChainNumbers, Stream
from streaming_arrogance.result import Result, with_note, with_warning

BLOCK_VALUES = 1 << 17
_MIN_BLOCK_VALUES = 1 << 10
_SPARE_CHAINS = 1024
_TALLIES = {
    "padding": "Skipped {:,} rows that hold only zeros or nan: they are padding, not draws.",
    "stalled": "Ignored {:,} rows with a log density of -inf, from chains that had not yet moved.",
    "on_bound": "Ignored {:,} draws that were rounded onto a bound, where the Jacobian is zero.",
}


class Run:
    """Files are interleaved row by row, so the result depends on their rows and not on how they are spelled."""

    def __init__(self, plans: Sequence[Plan], settings: Mapping[str, Any]) -> None:
        """`settings` are the estimator's own options."""
        first = plans[0]
        if len(first.params) > MAX_NDIM:
            raise ValueError(
                f"{first.source.label}: has {len(first.params):,} parameters, and the limit is {MAX_NDIM:,};"
                " name the sampled ones with --params"
            )
        _require_one_run(plans)
        self.sources = [plan.source for plan in plans]
        self._plans = plans
        self._settings = settings
        self._start(_expected_chains(plans))

    def _start(self, nchains: int) -> None:
        plans, first = self._plans, self._plans[0]
        size = max(_MIN_BLOCK_VALUES, BLOCK_VALUES // len(plans))
        peak = max(map(_peak, plans)) if first.temperature != 1 else 0.0
        self._numbers = ChainNumbers()
        self._streams = [Stream(plan, size, index, self._numbers, peak) for index, plan in enumerate(plans)]
        bounds = [first.bounds.get(name, OPEN) for name in first.params]
        self.estimator = Estimator(len(first.params), nchains, names=first.params, bounds=bounds, **self._settings)
        self.estimator.add_note(first.describe())
        if len(plans) > 1:
            files = listed(Path(source.label).name for source in self.sources)
            self.estimator.add_note(f"Read {len(plans):,} files as one run: {files}.")
        for plan in plans:
            for note in plan.notes:
                self.estimator.add_note(note)
            for code, message in plan.warnings.items():
                self.estimator.add_warning(code, message)

    @property
    def progress(self) -> float:
        return sum(source.progress for source in self.sources) / len(self.sources)

    def advance(self) -> bool:
        """Feed one block; False when no file has a new row."""
        try:
            ready = {stream: count for stream in self._streams if (count := stream.available())}
        except Outgrown:
            self._start(self.estimator.nchains)
            return True
        if len(self._numbers) > self.estimator.nchains:
            sizes = (_expected_chains(self._plans), _SPARE_CHAINS, MAX_CHAINS)
            self._start(next(size for size in sizes if size >= len(self._numbers)))
            return True
        if not ready:
            return False
        count = min(ready.values())
        block = _interleaved([stream.take(count) for stream in ready])
        weights = block.weights if self._plans[0].weights or not block.weights.all() else None
        try:
            self.estimator.update(block.draws, block.log_prob, chain=block.chain, weights=weights)
        except RowError as error:
            source = list(ready)[error.row % len(ready)].plan.source
            raise ValueError(f"{source.label}: {source.locate(int(block.places[error.row]))}: {error.cause}") from None
        return True

    def result(self, level: float = 0.95) -> Result:
        """The result so far, with what the reading has shown so far."""
        result = self.estimator.result(level)
        notes, warnings = self._findings(result)
        for note in notes:
            result = with_note(result, note)
        for code, message in warnings.items():
            result = with_warning(result, code, message)
        return result

    def finish(self) -> Estimator:
        """The estimator, carrying for good what the reading has shown."""
        notes, warnings = self._findings(self.estimator.result())
        for note in notes:
            self.estimator.add_note(note)
        for code, message in warnings.items():
            self.estimator.add_warning(code, message)
        return self.estimator

    def _findings(self, result: Result) -> tuple[list[str], dict[str, str]]:
        tally = sum((stream.tally for stream in self._streams), Counter[str]())
        notes = [text.format(tally[kind]) for kind, text in _TALLIES.items() if tally[kind]]
        if cut := [
            Path(source.label).name for source in self.sources if isinstance(source, TextSource) and source.cut_short
        ]:
            notes.append(f"Left out the unfinished last line of {listed(cut)}.")
        warnings = {}
        tolerated = result.std_error / 3 if math.isfinite(result.std_error) else math.inf
        # Rounding to a step q adds noise that lowers log Z by q²/24.
        step = max(stream.rounding_step() for stream in self._streams)
        if step >= 0.5 or step**2 / 24 > tolerated:
            warnings["low_precision"] = (
                f"The log density is rounded to steps of {step:g}, which biases log Z by more than its error allows."
                " Save more digits (sig_figs=12 in CmdStan, 64-bit floats elsewhere)."
            )
        elif tally["on_bound"] > tolerated * tally["rows"]:
            warnings["low_precision"] = "Too many draws were rounded onto a bound to ignore them. Save more digits."
        return notes, warnings


def _interleaved(blocks: list[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    return Block._make(np.stack(parts, axis=1).reshape(-1, *parts[0].shape[1:]) for parts in zip(*blocks, strict=True))


def _expected_chains(plans: Sequence[Plan]) -> int:
    """The estimator must know this first. Where a column names the chains, the opening rows usually show them all."""
    total = least = 0
    for plan in plans:
        if not plan.chain:
            total += plan.source.nchains
            continue
        with located(plan.source.label):
            labels = head(plan.source, plan.chain, HEAD_ROWS)
        count = len(np.unique(labels, axis=0))
        total += count
        if len(labels) == HEAD_ROWS and not 1 < count == len(np.unique(labels[-HEAD_ROWS // 2 :], axis=0)):
            # One chain after another. Counting them would take a second pass, and spare ones do no harm.
            least = _SPARE_CHAINS
    return min(max(total, least, 1), MAX_CHAINS)


def _require_one_run(plans: Sequence[Plan]) -> None:
    first = plans[0]
    openings: dict[bytes, str] = {}
    for plan in plans if len(plans) > 1 else ():
        with located(plan.source.label):
            if set(plan.params) != set(first.params):
                raise ValueError(
                    f"has the parameters {listed(plan.params)}, but {first.source.label} has {listed(first.params)};"
                    " files given together must be chains of one run"
                )
            plan.params = first.params
            for what in ("kind", "bounds", "temperature"):
                if getattr(plan, what) != getattr(first, what):
                    raise ValueError(
                        f"differs from {first.source.label} in its {what}, so they are not chains of one run"
                    )
            if bool(plan.weights) != bool(first.weights):
                raise ValueError(f"only one of this file and {first.source.label} has weights")
            opening = head(plan.source, plan.params, 50)
            if len(np.unique(opening, axis=0)) > 2:
                earlier = openings.setdefault(opening.tobytes(), plan.source.label)
                if earlier != plan.source.label:
                    raise ValueError(f"opens with the same draws as {earlier}; a copy of a chain would count twice")


def _peak(plan: Plan) -> float:
    peak = -np.finfo(float).max / 2
    with located(plan.source.label):
        for rows in plan.source.blocks(plan.density.columns, BLOCK_VALUES):
            if not len(rows.places):
                break
            log_prob = plan.density(rows.values)
            peak = log_prob[np.isfinite(log_prob)].max(initial=peak)
    return float(peak)

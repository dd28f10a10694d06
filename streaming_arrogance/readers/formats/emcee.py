"""The files of emcee's HDFBackend and of zeus's SaveProgressCallback, also while they are being written."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from streaming_arrogance.base.arrays import Floats
from streaming_arrogance.base.settings import MAX_NDIM
from streaming_arrogance.readers.containers import hdf5
from streaming_arrogance.readers.containers.arrays import is_real, unnamed_parameters
from streaming_arrogance.readers.errors import Damaged, NotReady, Refusal, Restarted, listed, quoted
from streaming_arrogance.readers.formats import foreign
from streaming_arrogance.readers.options import Options
from streaming_arrogance.readers.paths import is_being_written
from streaming_arrogance.readers.roles.density import Density
from streaming_arrogance.readers.roles.plan import Plan
from streaming_arrogance.readers.source import Cells, Source, no_rows

_MAX_DEPTH = 4
_ATTEMPTS = 25


def find_runs(group: Any, depth: int = 0) -> list[str]:
    """The groups that hold a run: the user chooses their names."""
    if ("iteration" in group.attrs and "nwalkers" in group.attrs) or _is_zeus(group):
        return [str(group.name).strip("/") or "/"]
    below = hdf5.subgroups(group).values() if depth < _MAX_DEPTH else ()
    return [name for child in below for name in find_runs(child, depth + 1)]


def _is_zeus(group: Any) -> bool:
    return "samples" in group and "logprob" in group


def plan_emcee(path: Path, file: Any, runs: list[str], options: Options, growing: bool) -> Plan:
    group = _choose(runs, options.group)
    chain, _, steps = _datasets(file, group)
    kind = "a zeus file" if _is_zeus(file[group]) else "an emcee file"
    _, nwalkers, ndim = chain.shape
    if not steps:
        raise NotReady("holds no steps yet")
    if ndim > MAX_NDIM:
        raise ValueError(f"has {ndim:,} parameters; the limit is {MAX_NDIM:,}")
    params = unnamed_parameters(ndim, options)
    source = EmceeSource(path, group, (*params, "log_prob"), nwalkers, growing)
    density = Density.parse(options.log_prob or "log_prob", source.columns)
    return Plan(source, kind, params, density, padded=True).apply(options)


def _choose(runs: list[str], wanted: str | None) -> str:
    if wanted is None and len(runs) > 1:
        default = "mcmc" if "mcmc" in runs else runs[-1]
        raise Refusal(f"holds several runs: {listed(runs)}. Choose one with --group.", group=default)
    group = runs[0] if wanted is None else wanted.strip("/") or "/"
    if group not in runs:
        raise NotReady(f"has no run named {quoted(group)}, only {listed(runs)}")
    return group


def _datasets(file: Any, name: str) -> tuple[Any, Any, int]:
    """The draws, their densities, and the steps stored: the datasets are sized ahead, and hold zeros from there."""
    group = file
    for part in filter(None, name.split("/")):
        group = hdf5.member(group, part)
        if group is None:
            raise Damaged(f"has lost its run {quoted(name)}")
    if "ntemps" in group.attrs and "nbranches" in group.attrs:
        raise ValueError(foreign.ERYN)
    keys = ("samples", "logprob") if _is_zeus(group) else ("chain", "log_prob")
    chain, log_prob = (hdf5.member(group, key) for key in keys)
    if not (all(hdf5.is_dataset(array) and is_real(array.dtype) for array in (chain, log_prob)) and chain.ndim == 3):
        # emcee makes its datasets last, so a file that is being written may look like this for a moment.
        raise Damaged(
            f"holds {listed(map(str, group)) or 'nothing'}, and not draws by step and walker with their log density as"
            " emcee and zeus save them. If another sampler wrote it, save its coldest chain with numpy.savez."
        )
    steps = min(len(chain), len(log_prob)) if _is_zeus(group) else group.attrs["iteration"]
    if not (
        all(chain.shape[1:])
        and chain.shape[1:2] == log_prob.shape[1:]
        and isinstance(steps, int | np.integer)
        and 0 <= steps <= min(len(chain), len(log_prob))
    ):
        raise Damaged("is a damaged or unfinished emcee or zeus file: its draws and log densities do not agree")
    return chain, log_prob, int(steps)


class EmceeSource(Source):
    """Opens the file anew for each block, as the writer does for each step."""

    def __init__(self, path: Path, group: str, columns: tuple[str, ...], nwalkers: int, growing: bool) -> None:
        super().__init__(str(path), columns, nwalkers, growing)
        self._path, self._group = path, group

    def blocks(self, columns: Sequence[str], size: int) -> Iterator[Cells]:
        wanted = [self.columns.index(name) for name in columns]
        stride = max(1, size // (self.nchains * len(self.columns)))
        done = 0
        last = np.empty((0, self.nchains, len(self.columns)))
        while True:
            # The last step is read again, to see that this is still the same run.
            steps, total = self._read_soundly(done - len(last), done + stride) or (last, done)
            if not np.array_equal(steps[: len(last)], last, equal_nan=True):
                raise Restarted("the run was started again while it was being read")
            if len(new := steps[len(last) :]):
                places = np.arange(done * self.nchains, (done + len(new)) * self.nchains, dtype=np.int64)
                done, last = done + len(new), new[-1:]
                self.progress = done / total
                yield Cells(new.reshape(len(places), -1)[:, wanted], places, places % self.nchains)
            elif self.growing:
                yield no_rows(len(wanted))
            if not self.growing and done >= total:
                return

    def locate(self, place: int) -> str:
        return "step {}, walker {}".format(*divmod(place, self.nchains))

    def _read_soundly(self, start: int, stop: int) -> tuple[Floats, int] | None:
        """HDF5 promises nothing of a file in mid-write, so there a block counts once two readings of it agree.

        None if a file that is being followed gave no such block this time.
        """
        for _ in range(_ATTEMPTS if self.growing or is_being_written(self._path) else 0):
            with suppress(Damaged):
                steps, total = self._read(start, stop)
                again, _ = self._read(start, start + len(steps))
                # The step counter can reach the disk just before the step does.
                unwritten = len(steps) and not steps[-1].any(axis=1).all() and is_being_written(self._path)
                if not unwritten and np.array_equal(steps, again, equal_nan=True):
                    return steps, total
            time.sleep(0.02)
        return None if self.growing and is_being_written(self._path) else self._read(start, stop)

    def _read(self, start: int, stop: int) -> tuple[Floats, int]:
        with hdf5.opened(self._path) as file, hdf5.decoding():
            chain, log_prob, total = _datasets(file, self._group)
            if chain.shape[1:] != (self.nchains, len(self.columns) - 1):
                raise Restarted("the run was started again while it was being read")
            steps = slice(min(start, total), min(stop, total))
            return np.concatenate([chain[steps], log_prob[steps][..., None]], axis=2, dtype=np.float64), total

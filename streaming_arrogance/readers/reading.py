"""Reading a finished run."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from streaming_arrogance.estimator import Estimator
from streaming_arrogance.readers.containers.groups import groups_in_memory, is_arviz
from streaming_arrogance.readers.errors import Damaged, NotReady, located
from streaming_arrogance.readers.formats.arviz import plan_arviz
from streaming_arrogance.readers.formats.detect import is_checkpoint, plan_file
from streaming_arrogance.readers.options import Options, checked_bounds, split_names
from streaming_arrogance.readers.paths import chain_files
from streaming_arrogance.readers.run import Run

Name = str | os.PathLike[str]


class SeveralCheckpoints(ValueError):
    """Checkpoints are whole jobs, to be pooled, and not chains of one run."""


def read(
    source: Name | Sequence[Name] | Any,
    *,
    params: str | Sequence[str] | None = None,
    log_prob: str | None = None,
    weights: str | None = None,
    chain: str | None = None,
    bounds: Mapping[str, Sequence[float | None] | None] | None = None,
    jacobian: bool = False,
    group: str | None = None,
    **settings: Any,
) -> Estimator:
    """Stream a saved run into a new estimator, whose `result()` gives log Z and notes the columns used.

    `source` is a file, a root name, a list of them (the chains of one run), or an ArviZ InferenceData or DataTree.
    The keywords are the options of the `arrogance` command; `bounds` is a dict of (low, high) by name, with None for
    an open end. Any others (`method`, `burn_in`, `seed`) go to the Estimator.

    Input that would give a wrong evidence raises ValueError, saying how to put it right.
    """
    if unknown := settings.keys() - {"method", "burn_in", "seed"}:
        raise TypeError(f"read() got an unexpected keyword argument {min(unknown)!r}")
    chosen = split_names(params) if isinstance(params, str) else tuple(map(str, () if params is None else params))
    options = Options(
        chosen, log_prob, weights, chain, checked_bounds({} if bounds is None else bounds), jacobian, group
    )
    if is_arviz(source):
        label = type(source).__name__
        with located(label):
            plan = plan_arviz(label, groups_in_memory(source), options)
        return _drained(Run([plan], settings), label)
    given: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(name, str | os.PathLike) for name in given):
        raise TypeError(f"read takes paths, or ArviZ data with a posterior group; got {type(source).__name__}")
    return read_files(given, options, settings)


def read_files(
    given: Sequence[Name],
    options: Options,
    settings: Mapping[str, Any],
    report: Callable[[float], None] | None = None,
) -> Estimator:
    """`report` is told the share that has been read."""
    paths = chain_files(given)
    if holds_checkpoint(paths):
        return load_checkpoint(paths[0], options, settings)
    with ExitStack() as resources:
        return _drained(open_run(paths, options, settings, False, resources), str(paths[0]), report)


def open_run(
    paths: Sequence[Path], options: Options, settings: Mapping[str, Any], growing: bool, resources: ExitStack
) -> Run:
    return Run([plan_file(path, options, growing, resources) for path in paths], settings)


def holds_checkpoint(paths: Sequence[Path]) -> bool:
    checkpoints = [path for path in paths if is_checkpoint(path)]
    if len(checkpoints) == len(paths) > 1:
        raise SeveralCheckpoints(
            "checkpoints are separate jobs, not chains of one run, so they are pooled with combine"
        )
    if checkpoints and len(paths) > 1:
        raise ValueError(f"{checkpoints[0]}: is a checkpoint, which cannot be read together with chain files")
    return bool(checkpoints)


def load_checkpoint(path: Path, options: Options, settings: Mapping[str, Any]) -> Estimator:
    if options != Options() or settings:
        raise ValueError(f"{path}: is a checkpoint, which has its own settings; give no options on how to read it")
    try:
        return Estimator.load(path)
    except ValueError as error:
        raise Damaged(str(error)) from None


def _drained(run: Run, label: str, report: Callable[[float], None] | None = None) -> Estimator:
    while run.advance():
        if report:
            report(run.progress)
    if not run.estimator.n_seen:
        raise NotReady(f"{label}: holds no draws")
    return run.finish()

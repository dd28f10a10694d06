"""From the names that a user gives to the chain files, and from those to their side files."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Sequence
from pathlib import Path

from streaming_arrogance.readers.errors import NotReady

_QUIET_SECONDS = 3.0
_PACKED = r"(?:\.gz|\.bz2|\.xz)?"
_SIDE_FILES = (
    *(".updated.yaml", ".input.yaml", ".updated.dill_pickle", ".covmat", ".progress", ".checkpoint"),
    *(".paramnames", ".ranges", ".properties.ini", ".inputparams", ".likelihoods"),
)


def chain_files(given: Sequence[str | os.PathLike[str]], allow_missing: bool = False) -> list[Path]:
    """Each name is a file, or the root that Cobaya, GetDist or CmdStan numbers its chains from."""
    found: dict[Path, Path] = {}
    named: set[Path] = set()
    for path in map(Path, given):
        files = _by_root(path)
        if not files and path.is_dir():
            raise ValueError(f"{path}: is a folder; name the chain files in it, or their root name")
        if not files and path.exists():
            if not path.is_file():
                raise ValueError(f"{path}: is not a regular file; save the draws to one first")
            if path.resolve() in named:
                raise ValueError(f"{path}: is given twice, which would count its draws twice")
            named.add(path.resolve())
            files = [path]
        if not files and not allow_missing:
            raise NotReady(f"{path}: no such file, and no chains with this root name")
        for file in files:
            found.setdefault(file.resolve(), file)
    if not found:
        raise NotReady(f"{given[0]}: no such file yet") if given else ValueError("no file was given")
    return list(found.values())


def plain_name(path: Path) -> str:
    """The name that the file has when it is not compressed."""
    return re.sub(f"(?i){_PACKED}$", "", path.name, count=1)


def stem_of(path: Path) -> str:
    return Path(plain_name(path)).stem


def side_file(chain: Path | None, suffix: str) -> Path | None:
    """root.paramnames, say, for root.txt, root_1.txt or root.1.txt. Draws in memory have none."""
    if chain is None:
        return None
    roots = (stem_of(chain), re.sub(r"[._]\d+$", "", stem_of(chain)))
    stem, _, extension = suffix.rpartition(".")
    spellings = (suffix, suffix.upper(), f"{stem}.{extension.upper()}")
    return next((path for root in roots for end in spellings if (path := chain.with_name(root + end)).is_file()), None)


def _by_root(path: Path) -> list[Path]:
    """The chains that a root name or one of its side files stands for."""
    suffix = next((suffix for suffix in _SIDE_FILES if path.name.endswith(suffix)), "")
    if not path.name or not path.parent.is_dir() or (path.is_file() and not _is_side_file(path, suffix)):
        return []
    root = path.name.removesuffix(suffix) if path.is_file() else path.name
    siblings = os.listdir(path.parent)
    # One style only: root.txt beside root.1.txt is the same run saved again.
    for style in (r"\.(\d+)\.txt", r"_(\d+)\.txt", r"()\.txt", r"[_-](\d+)\.csv", r"\.(\d+)\.csv"):
        pattern = re.compile(f"{re.escape(root)}(?i:{style}{_PACKED})")
        # Of a chain and its compressed copy, the shorter name is kept.
        matches = filter(None, map(pattern.fullmatch, sorted(siblings, key=lambda name: (-len(name), name))))
        if found := {(int(match[1] or 0), plain_name(Path(match[0]))): match[0] for match in matches}:
            return [path.with_name(found[key]) for key in sorted(found)]
    return []


def _is_side_file(path: Path, suffix: str) -> bool:
    if suffix != ".checkpoint":
        return bool(suffix)
    # Ours may be named that way too.
    with path.open("rb") as file:
        return file.read(8) == b"sampler:"


def is_being_written(path: Path) -> bool:
    return abs(time.time() - path.stat().st_mtime) < _QUIET_SECONDS

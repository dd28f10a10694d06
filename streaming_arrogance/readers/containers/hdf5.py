"""Opening HDF5 files without locking them, and without following them to other files."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from streaming_arrogance.base.extras import require
from streaming_arrogance.readers.errors import Damaged, quoted

MAGIC = b"\x89HDF\r\n\x1a\n"
_CHUNK_CACHE = 1 << 24


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """HDF5 locks a file that it opens by name, which crashes a running emcee, and the environment can overrule
    `locking=False`. It never locks a Python file object."""
    h5py = require("h5py", "hdf5")
    # Unbuffered, so that nothing stale is kept of a file that is changing.
    with path.open("rb", buffering=0) as stream:
        with decoding():
            file = h5py.File(stream, "r", rdcc_nbytes=_CHUNK_CACHE)
        with file:
            yield file


@contextmanager
def decoding() -> Iterator[None]:
    """h5py reports a damaged file with whichever exception is nearest."""
    try:
        yield
    except (OSError, KeyError, RuntimeError, IndexError, TypeError, OverflowError, UnicodeError) as error:
        raise Damaged(f"is a damaged or unfinished HDF5 file ({error})") from None


def member(group: Any, name: str) -> Any:
    """A group or dataset that lies in this file, or None if there is none of that name."""
    h5py = require("h5py", "hdf5")
    link = group.get(name, getlink=True)
    if link is None:
        return None
    item = group[name] if isinstance(link, h5py.HardLink) else None
    if item is None or (is_dataset(item) and (item.external or item.is_virtual)):
        raise ValueError(f"{quoted(name)} is a link to data kept elsewhere, and links are not followed")
    return item


def subgroups(group: Any) -> dict[str, Any]:
    h5py = require("h5py", "hdf5")
    here = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
    return {str(name): group[name] for name in here if isinstance(group[name], h5py.Group)}


def is_dataset(item: Any) -> bool:
    return isinstance(item, require("h5py", "hdf5").Dataset)


def text(value: Any) -> str:
    """A text attribute or label, which is str or bytes, bare or in an array, according to who wrote it."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

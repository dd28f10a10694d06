"""What every format looks like from outside: named columns of numbers, read in blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from streaming_arrogance.base.arrays import Floats, Ints

MAX_COLUMNS = 1_000_000
HEAD_ROWS = 20_000
_HEAD_VALUES = 2_000_000


class Cells(NamedTuple):
    values: Floats
    places: Ints  # where each row lies in its source, for `Source.locate`
    chain: Ints


class Source(Protocol):
    label: str
    columns: tuple[str, ...]
    text_columns: frozenset[str]
    nchains: int
    growing: bool  # new rows are read as they come; any other source must be opened again to see them
    progress: float  # the share of the source behind the latest block

    def blocks(self, columns: Sequence[str], size: int) -> Iterator[Cells]:
        """These columns from the first row on, in blocks of about `size` values.

        A source that is being followed never ends: it yields an empty block whenever there is nothing new.
        """

    def locate(self, place: int) -> str:
        """A row's position, in words."""


def no_rows(width: int) -> Cells:
    return Cells(np.empty((0, width)), np.empty(0, np.int64), np.empty(0, np.int64))


def head(source: Source, columns: Sequence[str], limit: int = HEAD_ROWS) -> Floats:
    """The opening rows, less those that are not finite: evidence on how to read the rest."""
    limit = min(limit, max(1, _HEAD_VALUES // len(columns)))
    parts = [no_rows(len(columns)).values]
    for rows in source.blocks(columns, limit * len(columns)):
        parts.append(rows.values)
        if not len(rows.values) or sum(map(len, parts)) >= limit:
            break
    values = np.concatenate(parts)[:limit]
    return values[np.isfinite(values).all(axis=1)]

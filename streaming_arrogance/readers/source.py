"""What every format looks like from outside: named columns of numbers, read in blocks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streaming_arrogance.base.arrays import Floats, Ints
from streaming_arrogance.base.settings import MAX_CHAINS

MAX_COLUMNS = 1_000_000
HEAD_ROWS = 20_000
_HEAD_VALUES = 2_000_000


class Cells(NamedTuple):
    values: Floats
    places: Ints  # where each row lies in its source, for `Source.locate`
    chain: Ints


class Source(ABC):
    text_columns: frozenset[str] = frozenset()
    labels: tuple[str, ...] = ()  # columns that name a chain: any text will do there
    flag: str | None = None  # a column of true and false, in any spelling
    progress = 0.0  # the share of the source behind the latest block
    cut_short = False  # the last line was only the start of a row

    def __init__(self, label: str, columns: tuple[str, ...], nchains: int = 1, growing: bool = False) -> None:
        """A `growing` source reads new rows as they come. Any other must be opened again to see them."""
        if nchains > MAX_CHAINS:
            raise ValueError(f"has {nchains:,} chains; the limit is {MAX_CHAINS:,}")
        self.label, self.columns, self.nchains, self.growing = label, columns, nchains, growing

    @abstractmethod
    def blocks(self, columns: Sequence[str], size: int) -> Iterator[Cells]:
        """These columns from the first row on, in blocks of about `size` values.

        A source that is being followed never ends: it yields an empty block whenever there is nothing new.
        """

    @abstractmethod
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

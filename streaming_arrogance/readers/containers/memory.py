"""Columns that are already in memory, such as a pandas DataFrame's, as a source."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from streaming_arrogance.readers.containers import cells
from streaming_arrogance.readers.containers.arrays import ArraySource, Variable
from streaming_arrogance.readers.containers.groups import GROUPS
from streaming_arrogance.readers.errors import NotReady, quoted
from streaming_arrogance.readers.roles import names


def is_frame(data: object) -> bool:
    return hasattr(data, "iloc") and hasattr(data, "columns")


def columns_source(label: str, columns: Sequence[tuple[str, Any]]) -> ArraySource:
    if not (columns and len(columns[0][1])):
        raise NotReady("holds no draws")
    variables = [Variable((name,), partial(_rows, values)) for name, values in columns]
    return ArraySource(label, variables, len(columns[0][1]), 1)


def frame_source(label: str, frame: Any) -> ArraySource:
    """The index may hold columns too: xarray keeps the chains there, and anesthetic the weights."""
    levels = [
        (name, frame.index.get_level_values(at))
        for at, name in enumerate(frame.index.names)
        if name and name not in frame.columns and names.is_bookkeeping(str(name))
    ]
    columns, text = [], set()
    for key, series in (*levels, *frame.items()):
        name = str(next((part for part in key if part not in GROUPS), key) if isinstance(key, tuple) else key)
        try:
            values = series.astype(np.float64).to_numpy()
        except (TypeError, ValueError):
            if any(cells.is_meant_as_number(str(cell)) for cell in series.to_numpy()[:200]):
                raise ValueError(f"column {quoted(name)} mixes numbers with text; see pandas.to_numeric") from None
            is_flag = names.is_a(names.DIVERGENT, name)
            values = np.array([cells.truth(str(cell)) for cell in series]) if is_flag else series.factorize()[0]
            text.add(name)
        columns.append((name, values))
    source = columns_source(label, columns)
    source.text_columns = frozenset(text)
    return source


def _rows(values: Any, start: int, stop: int) -> Any:
    return values[start:stop]

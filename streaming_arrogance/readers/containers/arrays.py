"""Named arrays as a source: each element of each array is a column."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streaming_arrogance.base.arrays import Floats
from streaming_arrogance.base.names import default_names
from streaming_arrogance.base.numerics import quietly
from streaming_arrogance.readers.errors import UnknownName, listed
from streaming_arrogance.readers.options import Options
from streaming_arrogance.readers.roles import names
from streaming_arrogance.readers.source import MAX_COLUMNS, Cells, Source


@dataclass(frozen=True)
class Variable:
    columns: tuple[str, ...]
    read: Callable[[int, int], Any]  # the rows of steps `start` to `stop`, in any shape that flattens to them


def element_names(name: str, shape: Sequence[int]) -> tuple[str, ...]:
    if math.prod(shape) > MAX_COLUMNS:
        raise ValueError(f"{name} has more than {MAX_COLUMNS:,} values in each draw")
    if not shape:
        return (name,)
    return tuple(f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(*shape))


def unnamed_parameters(ndim: int, options: Options) -> tuple[str, ...]:
    """Where a file records no names, --params gives them."""
    default = default_names(ndim)
    try:
        if not options.params or len(names.select(options.params, default)) == ndim:
            return default
    except UnknownName:
        if len(set(options.params) - {"log_prob"}) == len(options.params) == ndim:
            return options.params
    raise UnknownName(
        f"has {ndim} parameters and records no names, so --params must give {ndim} different names, in order;"
        f" it gives {listed(options.params)}"
    )


def is_real(dtype: Any) -> bool:
    return getattr(dtype, "kind", "O") in "fiub"


class ArraySource(Source):
    """Cells come step by step, or with `chain_length` one chain after another, each row then being a "step"."""

    def __init__(
        self, label: str, variables: Sequence[Variable], steps: int, nchains: int, chain_length: int | None = None
    ) -> None:
        super().__init__(label, tuple(name for variable in variables for name in variable.columns), nchains)
        self._variables = variables
        self._steps = steps
        self._chain_length = chain_length
        self._width = 1 if chain_length else nchains

    def blocks(self, columns: Sequence[str], size: int) -> Iterator[Cells]:
        homes = {name: (variable, at) for variable in self._variables for at, name in enumerate(variable.columns)}
        picks = [homes[name] for name in columns]
        needed = {id(variable): variable for variable, _ in picks}
        stride = max(1, size // (self._width * sum(len(variable.columns) for variable in needed.values())))
        for start in range(0, self._steps, stride):
            stop = min(start + stride, self._steps)
            places = np.arange(start * self._width, stop * self._width, dtype=np.int64)
            arrays = {key: _as_rows(variable.read(start, stop), len(places)) for key, variable in needed.items()}
            self.progress = stop / self._steps
            chain = places // self._chain_length if self._chain_length else places % self.nchains
            yield Cells(np.stack([arrays[id(variable)][:, at] for variable, at in picks], axis=1), places, chain)

    def locate(self, place: int) -> str:
        if self.nchains == 1:
            return f"row {place}"
        step, chain = divmod(place, self._chain_length)[::-1] if self._chain_length else divmod(place, self.nchains)
        return f"step {step} of chain {chain}"


def _as_rows(values: Any, rows: int) -> Floats:
    with quietly():
        return np.asarray(values, dtype=np.float64).reshape(rows, -1)

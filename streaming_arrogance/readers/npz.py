"""NumPy's .npz archives, read in blocks. Arrays of Python objects are never unpickled."""

from __future__ import annotations

import math
import re
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from streaming_arrogance.readers import hdf5, names
from streaming_arrogance.readers.arrays import ArraySource, Variable, element_names, is_real
from streaming_arrogance.readers.density import Density
from streaming_arrogance.readers.emcee import unnamed_parameters
from streaming_arrogance.readers.errors import Damaged, NotReady, listed, quoted
from streaming_arrogance.readers.options import Options
from streaming_arrogance.readers.plan import Plan
from streaming_arrogance.readers.table import find_density, plan_table
from streaming_arrogance.settings import MAX_CHAINS, MAX_NDIM

_DRAWS = re.compile(r"(?:flat)?(?:draws|samples|chains?|coords|positions)")
_NAMES = re.compile(r"(?:param|parameter|var)?(?:names|labels)|columns")
_WHOLE_BYTES = 1 << 30


@contextmanager
def _decoding() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError, tokenize.TokenError) as error:
        raise Damaged(f"is a damaged or unfinished .npz file ({error})") from None


class _Array:
    def __init__(self, stream: IO[bytes], size: int) -> None:
        version = np.lib.format.read_magic(stream)
        read_header: Any = np.lib.format.read_array_header_1_0
        if version != (1, 0):
            read_header = np.lib.format.read_array_header_2_0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.shape, fortran, self.dtype = read_header(stream)
        self._stream, self._start = stream, stream.tell()
        self._transposed = fortran and len(self.shape) > 1
        self._whole: Any = None
        self._bytes = math.prod(self.shape) * self.dtype.itemsize
        if not self.dtype.hasobject and (self._bytes > size or min(self.shape, default=0) < 0):
            raise Damaged("is a damaged .npz file: an array is shorter than its shape")

    def rows(self, width: int, start: int, stop: int) -> Any:
        """Rows of the array, taken as flat rows of `width` values."""
        if not self._transposed:
            return self._values(start * width, (stop - start) * width)
        if self._bytes > _WHOLE_BYTES:
            raise ValueError("has an array of over 1 GB in Fortran order; save it with numpy.ascontiguousarray")
        if self._whole is None:
            self._whole = self._values(0, math.prod(self.shape)).reshape(self.shape, order="F").ravel()
        return self._whole[start * width : stop * width]

    def _values(self, start: int, count: int) -> Any:
        with _decoding():
            self._stream.seek(self._start + start * self.dtype.itemsize)
            return np.frombuffer(self._stream.read(count * self.dtype.itemsize), self.dtype, count)


def plan_npz(path: Path, options: Options, resources: ExitStack) -> Plan:
    arrays = _open_arrays(path, resources)
    numeric = {name: array for name, array in arrays.items() if is_real(array.dtype) and array.shape}
    pickled = [name for name, array in arrays.items() if array.dtype.hasobject]
    try:
        plan = _plan(str(path), numeric, _stored_names(arrays), options)
    except ValueError as error:
        if pickled and not isinstance(error, Damaged):
            raise ValueError(f"{error} ({_unpickled(pickled)})") from None
        raise
    plan.notes += [f"{_unpickled(pickled)}."] if pickled else []
    return plan


def _open_arrays(path: Path, resources: ExitStack) -> dict[str, _Array]:
    with _decoding():
        archive = resources.enter_context(zipfile.ZipFile(path))
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise ValueError("is a zip archive with no NumPy arrays in it. If it is a spreadsheet, save it as CSV.")
        return {
            member.filename[:-4]: _Array(resources.enter_context(archive.open(member)), member.file_size)
            for member in members
        }


def _plan(label: str, arrays: dict[str, _Array], stored_names: list[str], options: Options) -> Plan:
    keys = list(arrays)
    density = Density.parse(options.log_prob, keys) if options.log_prob else find_density(keys, options)
    shape = arrays[density.columns[0]].shape
    shape = shape[:-1] if len(shape) > 1 and shape[-1] == 1 else shape
    if len(shape) > 2:
        raise ValueError(
            f"{quoted(density.columns[0])} has shape {shape}, but it needs one value per step and chain. Of a run with"
            " several temperatures, save the coldest alone."
        )
    if not math.prod(shape):
        raise NotReady("holds no draws")
    matching = {name: array for name, array in arrays.items() if array.shape[: len(shape)] == shape}
    for name in arrays.keys() - matching.keys():
        if name in density.columns or names.is_a(_DRAWS, name) or names.is_a(names.WEIGHT, name):
            raise ValueError(
                f"{quoted(name)} has shape {arrays[name].shape}, which does not go with the density's {shape}"
            )
    draws = _draws_array(matching, len(shape))
    columns = {
        name: element_names(name, () if _width(a, shape) == 1 else a.shape[len(shape) :])
        for name, a in matching.items()
    }
    if draws:
        columns[draws], options = _name_draws(len(columns[draws]), stored_names, draws, options)

    nchains = min(shape) if len(shape) == 2 else 1
    if nchains > MAX_CHAINS:
        raise ValueError(f"has {nchains:,} chains; the limit is {MAX_CHAINS:,}")
    chains_first = len(shape) == 2 and shape[0] < shape[1]
    per_step = 1 if chains_first else nchains
    variables = [Variable(columns[name], partial(a.rows, per_step * _width(a, shape))) for name, a in matching.items()]
    source = ArraySource(label, variables, math.prod(shape) // per_step, nchains, shape[1] if chains_first else None)
    plan = plan_table(source, options, "an .npz archive")
    plan.padded = True
    if chains_first:
        plan.notes.append(
            f"Read the arrays as {shape[0]:,} chains of {shape[1]:,} steps: the longer axis is the steps."
        )
    return plan


def _width(array: _Array, shape: tuple[int, ...]) -> int:
    return math.prod(array.shape[len(shape) :])


def _draws_array(arrays: dict[str, _Array], rank: int) -> str | None:
    """The array that holds whole draws, if the parameters are not each in their own."""
    found = [name for name, array in arrays.items() if names.is_a(_DRAWS, name) and len(array.shape) == rank + 1]
    found = found or [name for name in arrays if name in ("draws", "samples")]
    if len(found) > 1:
        raise ValueError(f"each of {listed(found)} could be the draws; save only one of them")
    return found[0] if found else None


def _name_draws(ndim: int, stored: list[str], key: str, options: Options) -> tuple[tuple[str, ...], Options]:
    if ndim > MAX_NDIM:
        raise ValueError(f"{quoted(key)} has {ndim:,} parameters; the limit is {MAX_NDIM:,}")
    if options.params == (key,):
        options = replace(options, params=())
    if stored and len(stored) != ndim:
        raise ValueError(f"has {len(stored)} names for the {ndim} columns of {quoted(key)}")
    if stored:
        return tuple(stored), replace(
            options, params=options.params or tuple(n for n in stored if not names.is_bookkeeping(n))
        )
    default = tuple(f"x{at}" for at in range(ndim))
    if options.params and set(options.params) <= set(default):
        return default, options
    columns = unnamed_parameters(ndim, options)
    return columns, replace(options, params=columns)


def _stored_names(arrays: dict[str, _Array]) -> list[str]:
    for name, array in arrays.items():
        is_text = array.dtype.kind in "US" and 0 < array.dtype.itemsize <= 4096
        if names.is_a(_NAMES, name) and is_text and len(array.shape) == 1 and array.shape[0] <= MAX_NDIM:
            return [hdf5.text(label) for label in array.rows(1, 0, array.shape[0]).tolist()]
    return []


def _unpickled(pickled: list[str]) -> str:
    return f"Not loaded, because unpickling Python objects can run code: {listed(pickled)}"

"""The arrays in an .npz archive, read a few rows at a time. Arrays of Python objects are never unpickled."""

from __future__ import annotations

import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from streaming_arrogance.readers.errors import Damaged

_WHOLE_BYTES = 1 << 30


@contextmanager
def _decoding() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError, tokenize.TokenError) as error:
        raise Damaged(f"is a damaged or unfinished .npz file ({error})") from None


class StoredArray:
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


def open_arrays(path: Path, resources: ExitStack) -> dict[str, StoredArray]:
    with _decoding():
        archive = resources.enter_context(zipfile.ZipFile(path))
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise ValueError("is a zip archive with no NumPy arrays in it. If it is a spreadsheet, save it as CSV.")
        return {
            member.filename[:-4]: StoredArray(resources.enter_context(archive.open(member)), member.file_size)
            for member in members
        }

"""The lines of a text file, whatever its encoding and line ends, also while it grows."""

from __future__ import annotations

import codecs
import io
import os
from collections.abc import Iterator
from pathlib import Path

from streaming_arrogance.readers.errors import Restarted

MAX_LINE = 1 << 24
_SIDE_FILE_BYTES = 1 << 22
_WITNESS_BYTES = 4096
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def encoding_of(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each Latin character.
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > 0.4 * len(start) and start[1 - offset :: 2].count(0) < 0.1 * len(start):
            return encoding
    return "utf-8"


def repaired(line: str) -> str:
    """A line that was not UTF-8, read as Windows-1252. Numbers are the same in every code page."""
    try:
        line.encode()
    except UnicodeEncodeError:
        return line.encode(errors="surrogateescape").decode("cp1252", errors="replace")
    return line


class LineReader:
    """Reads on from where it stopped. The file is open only during a read, so it may be replaced or be one of many."""

    def __init__(self, path: Path, growing: bool) -> None:
        self._path = path
        self._growing = growing
        self._offset = 0
        self._decoder: io.IncrementalNewlineDecoder | None = None
        self._first = self._last = b""
        self._unfinished = ""
        self.count = 0
        self.progress = 0.0
        self.ended_mid_line = False

    def read(self, size: int) -> list[str]:
        """The next whole lines, about `size` bytes of them; none at the end of the file."""
        lines: list[str] = []
        while not lines:
            data = self._next_bytes(max(size, len(self._unfinished), 64))
            if not data and (self._growing or self._decoder is None):
                return []
            *lines, self._unfinished = (self._unfinished + self._decode(data)).split("\n")
            if len(self._unfinished) > MAX_LINE:
                raise ValueError(f"line {self.count + len(lines) + 1} is longer than {MAX_LINE:,} characters")
            if not data:
                if self._unfinished:
                    lines.append(self._unfinished)
                    self._unfinished, self.ended_mid_line = "", True
                break
        self.count += len(lines)
        return lines

    def __iter__(self) -> Iterator[str]:
        while lines := self.read(1 << 16):
            yield from map(repaired, lines)

    def _decode(self, data: bytes) -> str:
        if self._decoder is None:
            encoding = encoding_of(data[:_WITNESS_BYTES])
            errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
            self._decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
        return self._decoder.decode(data, final=not data)

    def _next_bytes(self, size: int) -> bytes:
        with self._path.open("rb") as file:
            first = file.read(len(self._first))
            file.seek(self._offset - len(self._last))
            if (first, file.read(len(self._last))) != (self._first, self._last):
                raise Restarted("the file was rewritten while it was being read")
            data = file.read(size)
            total = os.fstat(file.fileno()).st_size
        if self._growing and self._offset + len(data) < 8:
            return b""  # too little to tell the encoding
        self._offset += len(data)
        self._first = (self._first + data[:_WITNESS_BYTES])[:_WITNESS_BYTES]
        self._last = (self._last + data[-_WITNESS_BYTES:])[-_WITNESS_BYTES:]
        self.progress = self._offset / max(total, self._offset, 1)
        return data


def side_file_lines(path: Path) -> list[str]:
    """All the lines of a small file that describes a chain."""
    if path.stat().st_size > _SIDE_FILE_BYTES:
        raise ValueError(f"{path.name} is larger than {_SIDE_FILE_BYTES >> 20} MB, the limit for a side file")
    return [line.replace("\u00a0", " ").strip("\ufeff\x1a") for line in LineReader(path, growing=False)]

"""The lines of a text file, whatever its encoding, line ends and compression, also while it grows."""

from __future__ import annotations

import codecs
import importlib
import io
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from streaming_arrogance.readers.errors import Damaged, Restarted

MAX_LINE = 1 << 24
_SIDE_FILE_BYTES = 1 << 22
_WITNESS_BYTES = 4096
_PACKINGS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](?:1AY&SY|\x17rE8P)", "lzma": rb"\xfd7zXZ\0"}
_SETTING = re.compile(r"""[\s"#]*([^\s=#"]{1,200})\s*=([^#;(]*)""")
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


def packing_of(path: Path) -> str | None:
    """The standard module that unpacks the file, if it is compressed."""
    with path.open("rb") as file:
        start = file.read(10)
    return next((module for module, mark in _PACKINGS.items() if re.match(mark, start)), None)


class _Bytes:
    """Reads on from where it stopped. The file is open only during a read, so it may be replaced or be one of many."""

    def __init__(self, path: Path, growing: bool) -> None:
        self._path = path
        self._growing = growing
        self._offset = 0
        self._first = self._last = b""
        self.progress = 0.0

    def read(self, size: int) -> bytes:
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


class LineReader:
    def __init__(self, path: Path, growing: bool) -> None:
        packing = packing_of(path)
        # An archive cannot be read past the point where it stood unfinished.
        self.growing = growing and not packing
        self._bytes = _Bytes(path, self.growing)
        # Python may be built without one of these modules, so each is imported on use.
        self._module = importlib.import_module(packing) if packing else None
        self._archive = self._module.open(self._bytes) if self._module else None
        self._decoder: io.IncrementalNewlineDecoder | None = None
        self._unfinished = ""
        self.count = 0
        self.ended_mid_line = False

    @property
    def progress(self) -> float:
        return self._bytes.progress

    def read_bytes(self, size: int) -> bytes:
        if self._archive is None:
            return self._bytes.read(size)
        try:
            return bytes(self._archive.read(size))
        except FileNotFoundError:
            raise
        except EOFError:
            raise Damaged("is a compressed file that is cut off before its end; copy or compress it again") from None
        except (OSError, zlib.error, getattr(self._module, "LZMAError", OSError)) as error:
            raise Damaged(f"is a damaged compressed file ({error})") from None

    def read(self, size: int) -> list[str]:
        """The next whole lines, about `size` bytes of them; none at the end of the file."""
        lines: list[str] = []
        while not lines:
            data = self.read_bytes(max(size, len(self._unfinished), 64))
            if not data and (self.growing or self._decoder is None):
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


def side_file_lines(path: Path | None) -> list[str]:
    """All the lines of a small file that describes a chain, if there is one."""
    if path is None:
        return []
    if path.stat().st_size > _SIDE_FILE_BYTES or packing_of(path):
        raise ValueError(f"{path.name} must be plain text of at most {_SIDE_FILE_BYTES >> 20} MB, as a side file")
    return [line.replace("\u00a0", " ").strip("\ufeff\x1a") for line in LineReader(path, growing=False)]


def settings_in(lines: Iterable[str]) -> dict[str, str]:
    """The first value of each `key = value`, in lower case, whether or not the line is a comment."""
    settings: dict[str, str] = {}
    for setting in filter(None, map(_SETTING.match, lines)):
        settings.setdefault(setting[1].lower(), setting[2].strip(" \t\"',|").lower())
    return settings

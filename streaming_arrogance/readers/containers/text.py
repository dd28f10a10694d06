"""A text table as a source. NumPy parses each block; only one that it rejects is read cell by cell."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from streaming_arrogance.base.arrays import Floats, Ints
from streaming_arrogance.readers.containers import cells
from streaming_arrogance.readers.containers.header import Dialect
from streaming_arrogance.readers.containers.lines import LineReader, packing_of, repaired
from streaming_arrogance.readers.errors import quoted
from streaming_arrogance.readers.source import Cells, Source, no_rows

_BYTES_PER_VALUE = 10
_CUT_NUMBER = re.compile(r"[+-]?(?:[\d.,]+[eE][+-]?)?")


class TextSource(Source):
    def __init__(self, path: Path, dialect: Dialect, growing: bool) -> None:
        super().__init__(str(path), dialect.columns, growing=growing and not packing_of(path))
        self.text_columns = dialect.text_columns
        self.dialect = dialect
        self.skip = 0  # opening rows that are not draws
        self._path = path

    def blocks(self, columns: Sequence[str], size: int) -> Iterator[Cells]:
        parser = _Parser(self.dialect, columns, self.labels, self.flag)
        reader = LineReader(self._path, self.growing)
        done = -self.skip
        while True:
            lines = reader.read(size * _BYTES_PER_VALUE)
            self.progress = reader.progress
            if not lines:
                if not self.growing:
                    return
                yield no_rows(len(columns))
                continue
            first = reader.count - len(lines) + 1
            preamble = max(0, self.dialect.header_line + 1 - first)
            if reader.ended_mid_line and parser.is_cut_short(lines[-1]):
                self.cut_short = True
                lines.pop()
            values, places = parser.parse(lines[preamble:], first + preamble)
            start, done = max(0, -done), done + len(values)
            if len(values) > start:
                chain = np.arange(done - len(values) + start, done, dtype=np.int64) % self.nchains
                yield Cells(values[start:], places[start:], chain)

    def locate(self, place: int) -> str:
        return f"line {place}"


class _Parser:
    def __init__(self, dialect: Dialect, wanted: Sequence[str], labels: Sequence[str], flag: str | None) -> None:
        position = {name: at for at, name in enumerate(dialect.columns)}
        self._dialect = dialect
        self._wanted = [position[name] for name in wanted]
        self._codes: dict[int | str, Callable[[str], float]] = {
            position[name]: _coder() for name in labels if name in dialect.text_columns and name in wanted
        }
        self._codes.update({position[name]: cells.truth for name in wanted if name == flag})
        # Unwanted columns are read as one character, not left out, so that NumPy still counts each row's cells.
        needed = set(self._wanted)
        self._dtype = np.dtype([(f"c{at}", "f8" if at in needed else "U1") for at in range(len(dialect.columns))])

    def parse(self, lines: list[str], first: int) -> tuple[Floats, Ints]:
        places = np.arange(first, first + len(lines), dtype=np.int64)
        values = self._parse_at_once(lines)
        if values is None:
            kept = [at for at, line in enumerate(lines) if not (cells.is_blank(line) or cells.is_comment(line))]
            lines, places = [lines[at] for at in kept], places[kept]
            values = self._parse_at_once([line.rstrip(self._dialect.delimiter + " ") for line in lines])
        return self._parse_cells(lines, places) if values is None else (values, places)

    def is_cut_short(self, line: str) -> bool:
        """Whether a last line with no line end is only the start of a row."""
        row = cells.split(line, self._dialect.delimiter)
        width = len(self._dialect.columns)
        return len(row) < width or (len(row) == width and _CUT_NUMBER.fullmatch(row[-1]) is not None)

    def _parse_at_once(self, lines: list[str]) -> Floats | None:
        if not lines or cells.is_blank(lines[0]):
            return None
        # Unless the first cell must be a number, a comment with enough cells would pass for a row.
        if (0 not in self._wanted or 0 in self._codes) and "#" in "".join(lines):
            return None
        delimiter = self._dialect.delimiter
        if self._dialect.decimal == ",":
            text = "\n".join(lines)
            if delimiter == "," or "." in text:
                return None
            lines = text.replace(",", ".").split("\n")
        try:
            table = np.loadtxt(
                lines,
                dtype=self._dtype,
                delimiter=None if delimiter == cells.WHITESPACE else delimiter,
                comments=None,
                quotechar='"',
                converters=self._codes or None,
                ndmin=1,
                encoding=None,
            )
        except ValueError:
            return None
        if len(table) != len(lines):
            return None
        return np.stack([table[f"c{at}"] for at in self._wanted], axis=1)

    def _parse_cells(self, lines: list[str], places: Ints) -> tuple[Floats, Ints]:
        columns = self._dialect.columns
        values, kept = [], []
        for line, place in zip(lines, places.tolist(), strict=True):
            row = cells.split(repaired(line), self._dialect.delimiter)
            if tuple(row) == columns:
                continue  # files joined end to end repeat their header
            if len(row) > len(columns) or (len(row) < len(columns) and not self._ends_in_empty_cells(line)):
                missing = f", so nothing for column {quoted(columns[len(row)])}" if len(row) < len(columns) else ""
                raise ValueError(
                    f"line {place} has {len(row)} cells where {len(columns)} are expected{missing}:"
                    f" {quoted(repaired(line))}"
                )
            row += [""] * (len(columns) - len(row))
            values.append([self._value(row[at], place, at) for at in self._wanted])
            kept.append(place)
        return np.array(values, dtype=float).reshape(-1, len(self._wanted)), np.array(kept, dtype=np.int64)

    def _ends_in_empty_cells(self, line: str) -> bool:
        delimiter = self._dialect.delimiter
        return delimiter != cells.WHITESPACE and line.count(delimiter) >= len(self._dialect.columns) - 1

    def _value(self, cell: str, place: int, at: int) -> float:
        if at in self._codes:
            return self._codes[at](cell.replace(",", "."))
        value = cells.number(cell, self._dialect.decimal)
        if value is not None:
            return value
        cause = f"{quoted(cell)} is not a number" if cell else "the cell is empty"
        if cells.is_ambiguous(cell):
            cause = (
                f"{quoted(cell)} is ambiguous, as the file's decimal mark is {quoted(self._dialect.decimal)};"
                " save it with one decimal mark and no thousands separators"
            )
        raise ValueError(f"line {place}, column {at + 1} ({quoted(self._dialect.columns[at])}): {cause}")


def _coder() -> Callable[[str], float]:
    codes: dict[str, float] = {}
    return lambda label: codes.setdefault(repaired(label).strip(), float(len(codes)))

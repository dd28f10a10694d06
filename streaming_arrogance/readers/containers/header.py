"""Finding a text table's header, delimiter and decimal mark."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from streaming_arrogance.readers.containers import cells
from streaming_arrogance.readers.errors import NotReady
from streaming_arrogance.readers.roles import names
from streaming_arrogance.readers.source import MAX_COLUMNS

_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 1 << 18
_MAX_SKIPPED = 100_000
_MAX_OPENING = 80_000_000


@dataclass(frozen=True)
class Dialect:
    columns: tuple[str, ...]
    header_line: int  # 0 when the names come from elsewhere
    delimiter: str
    decimal: str
    text_columns: frozenset[str]  # no number in the opening rows


class Line(NamedTuple):
    number: int
    text: str


class _Guess(NamedTuple):
    merit: tuple[float, ...]
    header_line: int
    columns: list[str]
    delimiter: str


def opening_lines(lines: Iterable[str]) -> list[Line]:
    """Enough lines to tell the format: the comments and the first rows, without empty lines."""
    opening = []
    rows = characters = total = 0
    for number, text in enumerate(lines, 1):
        if not cells.is_blank(text):
            opening.append(Line(number, text))
            if (total := total + len(text)) > _MAX_OPENING:
                raise ValueError(f"has more than {_MAX_OPENING:,} characters in its opening lines, which is the limit")
            if not cells.is_comment(text):
                rows, characters = rows + 1, characters + len(text)
        if rows >= _SAMPLE_LINES or (rows > 3 and characters > _SAMPLE_CHARACTERS) or number > _MAX_SKIPPED:
            break
    return opening


def find_header(opening: Sequence[Line]) -> Dialect | None:
    """The dialect of a table with a header, which may follow a title or be a comment; None if there is no header."""
    guesses = list(_guesses(opening))
    if not guesses:
        if not any(_looks_like_row(line.text) for line in opening) and _rows(opening) < 4:
            raise NotReady("holds no rows of numbers")
        return None
    best = max(guesses, key=lambda guess: guess.merit)
    return _dialect(opening, best.columns, best.header_line, best.delimiter)


def headerless(opening: Sequence[Line], columns: Sequence[str] = ()) -> Dialect:
    """The dialect of a table whose rows may follow a title. Unless their names are given, its columns are numbered."""
    for line in opening:
        if not cells.is_comment(line.text) and _looks_like_row(line.text):
            delimiter = max(cells.DELIMITERS, key=lambda mark: _numbers(cells.split(line.text, mark)))
            width = len(cells.split(line.text, delimiter))
            if columns and width != len(columns):
                raise ValueError(
                    f"line {line.number} has {width} cells, but the weight, the log density and the names in its side"
                    f" file make {len(columns)}"
                )
            return _dialect(opening, columns or [f"col{at + 1}" for at in range(width)], line.number - 1, delimiter)
    raise (NotReady if _rows(opening) < 4 else ValueError)("holds no rows of numbers")


def _guesses(opening: Sequence[Line]) -> Iterator[_Guess]:
    """Each way to read a line as the names of the numbers in the next row."""
    candidates: list[Line] = []
    above: Line | None = None
    run_of_numbers = 0
    for line in opening:
        if cells.is_comment(line.text):
            candidates.append(line)
            continue
        for delimiter in cells.DELIMITERS:
            row = cells.split(line.text, delimiter)
            if _numbers(row) >= 2 or (_numbers(row) and len(row) > 1):
                for candidate in candidates[:3] + candidates[3:][-10:]:
                    yield from _read_as_header(candidate, row, line.number, delimiter)
                for guess in _read_as_header(above, row, line.number, delimiter) if above else ():
                    # A row of units may lie between the names and the numbers.
                    if any(guess.merit[:2]) and len(guess.columns) == len(row):
                        yield guess._replace(merit=(*guess.merit[:-1], 0), header_line=candidates[0].number)
        above = candidates[-1] if candidates and not _numbers(_words(line.text)) else None
        candidates = [line]
        run_of_numbers = run_of_numbers + 1 if _looks_like_row(line.text) else 0
        if run_of_numbers > 30:
            return


def _read_as_header(line: Line, row: list[str], row_number: int, delimiter: str) -> Iterator[_Guess]:
    text = re.sub(r"^[\s\ufeff]*#(?![,;])[# ]*", "", line.text)
    # numpy.savetxt writes whatever header it is given, so its delimiter need not be that of the rows.
    for mark in dict.fromkeys((delimiter, *cells.DELIMITERS)):
        header = cells.split(text.strip() if mark == "\t" and text != line.text else text, mark)
        if mark == ",":
            header = _rejoined(header)
        if not 1 < len(header) <= MAX_COLUMNS:
            continue
        header[0] = header[0].removeprefix("#").strip()
        # Stan's density needs its Jacobian removed, whatever has happened to its letter case.
        header = ["lp__" if name.lower() == "lp__" else name for name in header]
        if not any(name and not cells.is_meant_as_number(name) for name in header) or (
            _looks_like_row(text) and not any(map(names.is_bookkeeping, filter(None, header)))
        ):
            continue
        known = any(names.is_bookkeeping(name) or name.lower() in ("lp__", "post") for name in header if name)
        fits = len(header) == len(row)
        if fits or (known and mark == delimiter):
            # R writes row names without a name above them.
            indexed = len(row) == len(header) + 1 and row[0] == "1" and text.startswith('"')
            density = any(names.is_a(names.DENSITY, name) for name in header)
            agreement = _numbers(row) - abs(len(row) - len(header))
            merit = (density, known, agreement, fits, mark == delimiter, -row_number, line.number)
            yield _Guess(merit, line.number, [""] * indexed + header, delimiter)


def _rejoined(header: list[str]) -> list[str]:
    """Put together the names that a comma splits, as in m[0,1]."""
    joined: list[str] = []
    for name in header:
        if joined and re.search(r"\[[\d,]{1,40}$", joined[-1][-50:]):
            joined[-1] += "," + name
        else:
            joined.append(name)
    return joined


def _dialect(opening: Sequence[Line], columns: Sequence[str], header_line: int, delimiter: str) -> Dialect:
    body = [line.text for line in opening if line.number > header_line and not cells.is_comment(line.text)]
    rows = [cells.split(text, delimiter) for text in body]
    numeric = {
        name
        for at, name in enumerate(columns)
        if any(at < len(row) and cells.is_meant_as_number(row[at]) for row in rows)
    }
    decimal = cells.decimal_mark([cell for row in rows for cell in row][:2000])
    return Dialect(tuple(columns), header_line, delimiter, decimal, frozenset(columns) - numeric)


def _numbers(row: Sequence[str]) -> int:
    return sum(cells.number(cell) is not None for cell in row[:200])


def _rows(opening: Sequence[Line]) -> int:
    return sum(not cells.is_comment(line.text) for line in opening)


def _words(text: str) -> list[str]:
    return re.findall(r'[^\s,;|"]+', text[:2000])


def _looks_like_row(text: str) -> bool:
    words = _words(text)
    return len(words) > 1 and 2 * _numbers(words) > len(words[:200])

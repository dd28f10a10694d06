"""Splitting a line into cells, and reading a cell as a number however it is spelled."""

from __future__ import annotations

import csv
import re
from functools import lru_cache

WHITESPACE = " "
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)

_PLAIN = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_DECORATED = re.compile(r"\W{0,3}\d+[.,]\d+(?:[eE][+-]?\d+)?\D{0,8}")
_QUOTED_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200b": None, "\ufeff": None, "\x1a": None})
_SPELLINGS.update({full_width: chr(full_width - 0xFEE0) for full_width in range(0xFF01, 0xFF5F)})
_EMPTY = ' \t,;|"\u00a0\ufeff\x1a\0'


def is_blank(line: str) -> bool:
    """True also for the delimiters alone that a spreadsheet writes for an empty row, and for a pasted code fence."""
    return not line.strip(_EMPTY) or line.startswith("```")


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"\ufeff').startswith("#") and not re.match(r"\s*#(?:N/A|[A-Z/0]+[!?])", line)


def split(line: str, delimiter: str) -> list[str]:
    """The cells, trimmed, less the empty ones at the end."""
    if delimiter == WHITESPACE:
        cells = [quoted or bare for quoted, bare in _QUOTED_WORD.findall(line)] if '"' in line else line.split()
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = line.split(delimiter)
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().strip("\ufeff\u200b\x1a") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def number(cell: str, decimal: str | None = None) -> float | None:
    """The cell's value, or None. A cell like 1,234 has one only if its mark is the file's `decimal` mark."""
    if len(cell) > 400:
        return None
    if not cell.isascii():
        cell = re.sub(r"\s", " ", cell.translate(_SPELLINGS))
    if either := _EITHER_WAY.fullmatch(cell):
        return float(cell.replace(",", ".")) if decimal in (None, either[1]) else None
    if grouped := _GROUPED.fullmatch(cell):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    cell = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", cell.replace(",", "."))
    return float(cell) if _PLAIN.fullmatch(cell) else None


@lru_cache(maxsize=16)
def truth(cell: str) -> float:
    """Julia, R and pandas each spell true in their own way, and leave a cell empty where there is no value."""
    return float(cell.strip().lower() in ("true", "t") or (number(cell.strip()) or 0) > 0)


def is_meant_as_number(cell: str) -> bool:
    """True also for (1.5) or 1.5 km: a column of those must be reported, not passed over as text."""
    return number(cell) is not None or _DECORATED.fullmatch(cell[:60]) is not None


def is_ambiguous(cell: str) -> bool:
    """Whether a cell's mark could be a decimal mark or a thousands separator."""
    return _EITHER_WAY.fullmatch(cell.translate(_SPELLINGS)) is not None


def decimal_mark(cells: list[str]) -> str:
    """The decimal mark that most numbers use. Those that could be read either way count only if all could."""
    numbers = [cell for cell in cells if ("," in cell or "." in cell) and number(cell) is not None]
    telling = [cell for cell in numbers if not is_ambiguous(cell)] or numbers
    commas = sum(cell.rfind(",") > cell.rfind(".") for cell in telling)
    return "," if 2 * commas > len(telling) else "."

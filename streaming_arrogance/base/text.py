"""Numbers and users' text, as a person would write them."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot move the cursor or start a line."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def decimals_for(std_error: float) -> int:
    """Decimal places that show the error to two significant figures."""
    if not 0 < std_error < math.inf:
        return 3
    return min(12, max(0, 1 - math.floor(math.log10(std_error))))


def plus_minus(value: float, std_error: float) -> str:
    places = decimals_for(std_error)
    return f"{value:.{places}f} ± {std_error:.{places}f}"


def probability_text(probability: float) -> str:
    """Rounded, but never to a certainty."""
    if math.isnan(probability):
        return "-"
    if probability > 0.9999:
        return ">0.9999"
    if probability < 1e-99:
        return "<1e-99"
    return f"{probability:.4f}" if probability >= 0.001 else f"{probability:.1e}"


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in text if not unicodedata.combining(char))


def listed(items: Iterable[object], most: int = 6) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")

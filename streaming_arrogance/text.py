"""Numbers and users' text, as a person would write them."""

from __future__ import annotations

import math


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

"""Checks of the arguments that several adapters share."""

from __future__ import annotations

import math
from numbers import Real


def positive_count(name: str, value: object) -> int:
    """A whole number of at least 1, which may be written as a float such as 1e5."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if 1 <= number < math.inf and number.is_integer():
            return int(number)
    raise ValueError(f"{name} must be a whole number of at least 1, got {value!r}")

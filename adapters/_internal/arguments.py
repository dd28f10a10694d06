"""Checks of the arguments that several adapters share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any


def positive_count(name: str, value: object) -> int:
    """A whole number of at least 1, which may be written as a float such as 1e5."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if 1 <= number < math.inf and number.is_integer():
            return int(number)
    raise ValueError(f"{name} must be a whole number of at least 1, got {value!r}")


def refuse_flat_prior(options: Mapping[str, Any], sampler: str) -> None:
    if options.get("flat_prior"):
        raise ValueError(
            f"flat_prior cannot be used with {sampler}, whose log density already holds each normalised prior:"
            " the widths would be counted twice. Leave it out, and give such a parameter a uniform prior in the model"
        )

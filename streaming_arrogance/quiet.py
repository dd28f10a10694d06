"""Keeps NumPy's floating-point warnings from the user."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def quietly() -> Iterator[None]:
    """For `with` or as a decorator.

    Before NumPy 2, `errstate` as a decorator remembers one caller's settings for all, so threads swap theirs.
    """
    with np.errstate(all="ignore"):  # noqa: TID251
        yield

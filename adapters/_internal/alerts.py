"""Telling the user of trouble in the middle of a run."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable

from streaming_arrogance.base.text import printable

# Takes a code and a message: `Follower.flag` during a run, and `Estimator.add_warning` after one.
Warn = Callable[[str, str], None]


def alert(message: str) -> None:
    """Issue a RuntimeWarning that cannot end the run, even where warnings are set to raise."""
    text = printable(message)
    try:
        # The stack is the sampler's, so no line of it would mean anything to the user.
        warnings.warn_explicit(text, RuntimeWarning, filename="streaming_arrogance", lineno=0)
    except RuntimeWarning:
        print(f"streaming_arrogance: {text}", file=sys.stderr)

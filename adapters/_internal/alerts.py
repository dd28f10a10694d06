"""Telling the user of trouble in the middle of a run."""

from __future__ import annotations

import sys
import warnings

from streaming_arrogance.base.text import printable


def alert(message: str) -> None:
    """Issue a RuntimeWarning that cannot end the run, even where warnings are set to raise."""
    text = printable(message)
    try:
        # The stack is the sampler's, so no line of it would mean anything to the user.
        warnings.warn_explicit(text, RuntimeWarning, filename="streaming_arrogance", lineno=0)
    except RuntimeWarning:
        print(f"streaming_arrogance: {text}", file=sys.stderr)

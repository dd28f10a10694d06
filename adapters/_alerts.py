"""Telling the user of trouble in the middle of a run."""

from __future__ import annotations

import sys
import warnings

from streaming_arrogance.text import printable


def alert(message: str) -> None:
    """Issue a RuntimeWarning that cannot end the run, even where warnings are set to raise."""
    text = f"streaming-arrogance: {printable(message)}"
    try:
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    except RuntimeWarning:
        print(text, file=sys.stderr)

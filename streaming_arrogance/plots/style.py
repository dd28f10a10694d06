"""What the plots have in common. A user's text is never read as mathematics."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from streaming_arrogance.base.extras import require
from streaming_arrogance.base.text import printable
from streaming_arrogance.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SOUND, UNRELIABLE = "#1f6fb4", "#d1420f"
_LONGEST_NAME = 40


def new_axes(height: float) -> Axes:
    ax: Axes = require("matplotlib.pyplot", "plot").subplots(figsize=(7.5, height), layout="constrained")[1]
    return ax


def title(ax: Axes, text: str, sound: bool) -> None:
    shown = ax.set_title(text, parse_math=False, usetex=False)
    if not sound:
        shown.set_color(UNRELIABLE)


def shortened(name: str) -> str:
    """Cut from the middle: names that are paths differ at either end."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def headline(result: Result | None) -> str:
    """The estimate, and below it the codes of its warnings."""
    text = str(result).splitlines()[0] if result else "log Z: no estimate yet"
    if result and result.warnings:
        text += "\n" + textwrap.fill(printable(", ".join(warning.code for warning in result.warnings)), 70)
    return text

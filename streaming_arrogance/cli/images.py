"""The --plot option."""

from __future__ import annotations

import warnings
from pathlib import Path

from streaming_arrogance import plots
from streaming_arrogance.base.extras import require
from streaming_arrogance.comparison import Comparison
from streaming_arrogance.estimator import Estimator

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def check_plot(name: str | None) -> None:
    """Refuse before a long read, not after it. The suffix also keeps a chain from being overwritten by mistake."""
    if name is None:
        return
    if Path(name).suffix.lower() not in _FORMATS:
        raise ValueError(f"--plot needs a file name that ends in one of {', '.join(_FORMATS)}; got {name}")
    check_folder(name)
    require("matplotlib", "plot")


def check_folder(name: str) -> None:
    if not Path(name).parent.is_dir():
        raise ValueError(f"{name}: cannot be written, as there is no folder {Path(name).parent}")


def save_plot(subject: Estimator | Comparison, name: str | None) -> None:
    if name is None:
        return
    # A bare figure needs no display, and leaves pyplot's state alone.
    size = (7, min(1.4 + 0.5 * len(subject.models), 40) if isinstance(subject, Comparison) else 4)
    figure = require("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    if isinstance(subject, Comparison):
        plots.plot_comparison(subject, figure.subplots())
    else:
        plots.plot_convergence(subject, figure.subplots())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(name, dpi=150)

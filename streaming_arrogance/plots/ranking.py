"""A comparison of models, one row for each."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from streaming_arrogance.base.text import plus_minus, printable, probability_text
from streaming_arrogance.comparison import Comparison
from streaming_arrogance.plots.style import SOUND, UNRELIABLE, new_axes, shortened, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_comparison(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """Draw each model's log Bayes factor against the most probable one, with its interval and probability.

    Args:
        comparison: What `compare` returned.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        ImportError: If Matplotlib is not installed.

    Example:
        >>> import numpy as np
        >>> from streaming_arrogance import Estimator, compare
        >>> from streaming_arrogance.plots import plot_comparison
        >>> draws = np.random.default_rng(0).normal(size=(2000, 2))
        >>> estimator = Estimator(2)
        >>> estimator.update(draws, -0.5 * (draws**2).sum(axis=1))
        >>> ax = plot_comparison(compare({"first": estimator.result(), "second": estimator.result()}))
    """
    if ax is None:
        ax = new_axes(height=min(1.4 + 0.5 * len(comparison.models), 40))
    best = comparison.models[0]
    for row, model in enumerate(comparison.models):
        colour = SOUND if model.result.reliable else UNRELIABLE
        caption = "no estimate yet"
        if model.has_estimate:
            value, std_error = comparison.log_bayes_factor(model.name, best.name)
            margin = math.hypot(model.margin, best.margin) if row else 0.0
            ax.errorbar(value, row, xerr=margin, fmt="o", color=colour, capsize=4, markersize=5)
            caption = plus_minus(value, std_error) if row else "0"
            if not math.isnan(model.probability):
                caption += f"\nprobability {probability_text(model.probability) if model.prior else 0}"
            if not model.result.reliable:
                caption += ", UNRELIABLE"
        ax.text(1.02, row, caption, transform=ax.get_yaxis_transform(), va="center", color=colour, fontsize="small")
    ax.axvline(0, color="grey", linewidth=1, zorder=0)
    names = [shortened(printable(str(model.name))) for model in comparison.models]
    ax.set_yticks(range(len(names)), names, parse_math=False, usetex=False)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=5)
    ax.grid(axis="y", color="#e8e8e8")
    ax.set_axisbelow(True)
    ax.set_xlabel(f"log Bayes factor against the first model, with {100 * comparison.level:g}% interval")
    title(ax, "Model comparison" + ("" if comparison.reliable else ": UNRELIABLE"), comparison.reliable)
    return ax

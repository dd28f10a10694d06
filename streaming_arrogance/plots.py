"""Plots of convergence and of model comparisons. They need the `plot` extra."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from streaming_arrogance.base.extras import require
from streaming_arrogance.base.text import plus_minus, printable, probability_text
from streaming_arrogance.comparison import Comparison
from streaming_arrogance.estimator import Estimator
from streaming_arrogance.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_comparison", "plot_convergence"]

_SOUND, _UNRELIABLE = "#1f6fb4", "#d1420f"
_PHASE_SHADES = {"calibrating": "#dcdcdc", "building": "#f6edd3"}
_LONGEST_NAME = 40


def plot_convergence(
    estimator_or_history: Estimator | Iterable[Result], ax: Axes | None = None, *, exact: float | None = None
) -> Axes:
    """Draw log Z and its interval against the draws seen, with the early phases shaded and warnings marked."""
    source = estimator_or_history
    history = list(source.history() if isinstance(source, Estimator) else source)
    if ax is None:
        ax = _new_axes(height=4)
    started = [result for result in history if result.n_seen]
    _shade_phases(ax, started)
    if any(math.isfinite(result.log_z) for result in started):
        _draw_estimates(ax, started)
    elif exact is None:
        ax.set_yticks([])
    if exact is not None:
        _draw_exact(ax, exact)
    if started:
        ax.set_xscale("log")
        # On a log axis the whole of the first phase would take half the width.
        calibrated = max((result.n_seen for result in started if result.phase == "calibrating"), default=0)
        ax.set_xlim(max(calibrated, started[0].n_seen) / 2, started[-1].n_seen * 1.1)
    ax.set(xlabel="draws seen", ylabel="log Z")
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    _convergence_title(ax, history[-1] if history else None)
    handles, labels = ax.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        ax.legend(entries.values(), entries.keys(), loc="best", fontsize="small")
    return ax


def plot_comparison(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """Draw each model's log Bayes factor against the most probable one, with its interval and probability."""
    if ax is None:
        ax = _new_axes(height=min(1.4 + 0.5 * len(comparison.models), 40))
    best = comparison.models[0]
    for row, model in enumerate(comparison.models):
        colour = _SOUND if model.result.reliable else _UNRELIABLE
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
    names = [_shortened(printable(str(model.name))) for model in comparison.models]
    ax.set_yticks(range(len(names)), names, parse_math=False, usetex=False)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=5)
    ax.grid(axis="y", color="#e8e8e8")
    ax.set_axisbelow(True)
    ax.set_xlabel(f"log Bayes factor against the first model, with {100 * comparison.level:g}% interval")
    _title(ax, "Model comparison" + ("" if comparison.reliable else ": UNRELIABLE"), comparison.reliable)
    return ax


def _new_axes(height: float) -> Axes:
    ax: Axes = require("matplotlib.pyplot", "plot").subplots(figsize=(7.5, height), layout="constrained")[1]
    return ax


def _shade_phases(ax: Axes, history: list[Result]) -> None:
    start = history[0].n_seen / 2 if history else 0
    for phase, results in groupby(history, key=lambda result: result.phase):
        end = max(result.n_seen for result in results)
        if phase in _PHASE_SHADES:
            ax.axvspan(start, end, color=_PHASE_SHADES[phase], linewidth=0, zorder=0, label=phase)
        start = end


def _draw_estimates(ax: Axes, history: list[Result]) -> None:
    seen, log_z, low, high = np.array([(result.n_seen, result.log_z, *result.interval) for result in history]).T
    ready, last = np.isfinite(log_z), history[-1]
    flagged = ready & np.array([not result.reliable for result in history])
    ax.fill_between(seen, low, high, color=_SOUND, alpha=0.2, linewidth=0, label=f"{100 * last.level:g}% interval")
    ax.plot(seen, log_z, color=_SOUND, label="estimate")
    if ready[-1]:
        ax.vlines(seen[-1], low[-1], high[-1], color=_SOUND)
        ax.plot(seen[-1:], log_z[-1:], "o", color=_SOUND, markersize=4)
    if flagged.any():
        ax.plot(seen[flagged], log_z[flagged], "x", color=_UNRELIABLE, markersize=4, label="unreliable")
    # Wild early estimates would flatten the rest, so the view is set by the last nine tenths of the run.
    late = ready & (seen >= seen[ready][-1] / 10)
    ends = np.concatenate([low[late], high[late], log_z[late]])
    ends = ends[np.isfinite(ends)]
    if np.ptp(ends) > 0:
        view = np.clip(ax.get_ylim(), ends.min() - 2 * np.ptp(ends), ends.max() + 2 * np.ptp(ends))
        ax.set_ylim(view[0], view[1])


def _draw_exact(ax: Axes, exact: float) -> None:
    ax.axhline(exact, color="black", linestyle="--", linewidth=1, label="exact")
    bottom, top = ax.get_ylim()
    room = 0.05 * (max(top, exact) - min(bottom, exact))
    ax.set_ylim(min(bottom, exact - room), max(top, exact + room))


def _convergence_title(ax: Axes, result: Result | None) -> None:
    title = str(result).splitlines()[0] if result else "log Z: no estimate yet"
    if result and result.warnings:
        title += "\n" + textwrap.fill(printable(", ".join(warning.code for warning in result.warnings)), 70)
    _title(ax, title, sound=not (result and result.warnings))


def _title(ax: Axes, text: str, sound: bool) -> None:
    title = ax.set_title(text, parse_math=False, usetex=False)
    if not sound:
        title.set_color(_UNRELIABLE)


def _shortened(name: str) -> str:
    """Cut from the middle: names that are paths differ at either end."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"

"""Plots of convergence, of model comparisons and of a target's fit. They need the `plot` extra."""

from streaming_arrogance.plots.convergence import plot_convergence
from streaming_arrogance.plots.fit import plot_diagnostics
from streaming_arrogance.plots.ranking import plot_comparison

__all__ = ["plot_comparison", "plot_convergence", "plot_diagnostics"]

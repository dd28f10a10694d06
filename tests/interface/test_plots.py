import io
import math
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from streaming_arrogance import Estimator, compare
from streaming_arrogance.plots import plot_comparison, plot_convergence
from streaming_arrogance.result import with_warning
from tests.interface.results import NOT_READY, result

matplotlib.use("agg")
BUILDING = result(math.nan, math.nan, phase="building", n_seen=300)


@pytest.fixture
def ax():
    return Figure().subplots()


def rendered_text(ax):
    """Every piece of text, after really drawing the figure."""
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return [text.get_text() for text in ax.figure.findobj(matplotlib.text.Text) if text.get_visible()]


def labelled(ax, label):
    handles, labels = ax.get_legend_handles_labels()
    return handles[labels.index(label)]


def test_convergence_of_a_real_estimator():
    draws = np.random.default_rng(0).normal(size=(2000, 4, 2))
    estimator = Estimator(2, 4)
    estimator.update(draws, -(draws**2).sum(axis=2) / 2)
    ax = plot_convergence(estimator, exact=math.log(2 * math.pi))
    assert labelled(ax, "estimate").get_xydata()[-1].tolist() == [8000, estimator.result().log_z]
    assert {"calibrating", "building", "95% interval", "exact"} <= set(rendered_text(ax))
    pyplot.close(ax.figure)


def test_the_band_the_phases_and_the_warnings_are_where_the_history_says(ax):
    early = with_warning(result(-5.2, 0.1, n_seen=1000), "few_draws", "run on")
    assert plot_convergence([NOT_READY, BUILDING, early, result(-5.0, 0.05, n_seen=4000)], ax) is ax
    band = labelled(ax, "95% interval").get_paths()[0].vertices
    assert np.unique(band, axis=0).ravel() == pytest.approx([1000, -5.396, 1000, -5.004, 4000, -5.098, 4000, -4.902])
    assert labelled(ax, "unreliable").get_xydata().tolist() == [[1000, -5.2]]
    shade = labelled(ax, "building")
    edges = shade.get_patch_transform().transform(shade.get_path().vertices)[:, 0]
    assert (edges.min(), edges.max()) == (12, 300)
    assert ax.get_title() == "log Z = -5.000 ± 0.050"


def test_a_wild_early_estimate_does_not_flatten_the_rest(ax):
    plot_convergence([result(900.0, 5.0, n_seen=100), result(1.0, n_seen=5000), result(1.01, n_seen=9000)], ax)
    bottom, top = ax.get_ylim()
    assert 0.8 < bottom < 0.98 < 1.03 < top < 1.2


def test_an_exact_value_far_from_the_estimate_stays_in_view(ax):
    plot_convergence([result(1.0, n_seen=5000), result(1.01, n_seen=9000)], ax, exact=-3.0)
    bottom, top = ax.get_ylim()
    assert bottom < -3 < 1.02 < top


def test_an_unreliable_end_is_in_the_title(ax):
    plot_convergence([with_warning(result(1.0), r"$\odd$", "mend it")], ax)
    assert "log Z = 1.000 ± 0.010  UNRELIABLE\n$\\odd$" in rendered_text(ax)


@pytest.mark.parametrize("history", [[], [NOT_READY], [NOT_READY, BUILDING], [result(math.nan, math.nan, n_seen=0)]])
def test_convergence_before_any_estimate(ax, history):
    plot_convergence(history, ax)
    assert any("no estimate yet" in text for text in rendered_text(ax))


def test_comparison_puts_the_best_on_top_with_intervals(ax):
    comparison = compare({"worse": result(-3012.0, 0.4), "best": result(-12.0, 0.3)})
    assert plot_comparison(comparison, ax) is ax
    assert [label.get_text() for label in ax.get_yticklabels()] == ["best", "worse"]
    assert ax.yaxis_inverted()
    (bar,) = ax.containers[1].lines[2][0].get_segments()
    assert bar.ravel() == pytest.approx([-3000.98, 1, -2999.02, 1], abs=1e-3)


def test_comparison_shows_trouble(ax):
    plot_comparison(compare({"a": result(0.0), "b": with_warning(result(-1.0), "wall", "mend it"), "c": NOT_READY}), ax)
    assert {"no estimate yet", "-1.000 ± 0.014, UNRELIABLE", "Model comparison: UNRELIABLE"} <= set(rendered_text(ax))


def test_names_stay_text(ax):
    # As mathtext, the first would fail to draw.
    names = [r"$\notacommand$", "[bold]a_b^c", "tab\there", "start" + "x" * 200 + "end"]
    plot_comparison(compare({name: result(-rank) for rank, name in enumerate(names)}), ax)
    assert {names[0], names[1], r"tab\there", "start" + "x" * 14 + "…" + "x" * 17 + "end"} <= set(rendered_text(ax))


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        plot_convergence([])

import matplotlib.pyplot
import pytest

from streaming_arrogance import Estimator
from streaming_arrogance.plots import plot_diagnostics
from tests import runs

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def closed_afterwards():
    yield
    matplotlib.pyplot.close("all")


def test_shows_the_walled_pair_with_names_as_plain_text():
    names = ["a", r"$\nope{$", "c", "d\x1b", "e"]
    estimator = runs.walled(0, lambda x: x[:, 1] ** 2 + x[:, 3] ** 2 < 5.5).fed(names=names)
    before, figure = estimator.to_bytes(), plot_diagnostics(estimator)
    figure.canvas.draw()
    pair = figure.axes[3]
    assert {pair.get_xlabel(), pair.get_ylabel()} == {names[1], r"d\x1b"}
    assert "undeclared_wall" in figure.texts[0].get_text()
    assert estimator.to_bytes() == before


@pytest.mark.parametrize(
    ("make", "panels"),
    [(lambda: Estimator(2), 0), (lambda: runs.gaussian(0, 200, ndim=1).fed(), 2), (lambda: runs.histogram(0).fed(), 4)],
)
def test_draws_whatever_there_is(make, panels):
    figure = plot_diagnostics(make())
    figure.canvas.draw()
    assert len(figure.axes) == panels


def test_a_result_is_refused():
    with pytest.raises(ValueError, match="needs an Estimator"):
        plot_diagnostics(Estimator(2).result())

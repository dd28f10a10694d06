from pathlib import Path

import numpy as np
import pytest

from streaming_arrogance import estimate
from streaming_arrogance.targets.histogram import build_histogram, tune_width
from streaming_arrogance.targets.protocol import Sample
from tests import runs

OPEN = np.full(2, np.inf)


def test_reproduces_the_authors_program():
    table = np.loadtxt(Path(__file__).with_name("draws.csv"), delimiter=",", skiprows=1)
    result = estimate(table[:, :2], table[:, 2], method="histogram", bin_width=0.32000922734375)
    assert result.log_z == pytest.approx(-12.509242073348, abs=1e-9)
    assert result.n_used == 1871
    assert result.interval == pytest.approx((-12.5532, -12.4633), abs=0.012)


def test_the_single_split_follows_the_papers_formula():
    run = runs.gaussian(0, 225, ndim=2)
    x, log_prob, width = run.x.reshape(-1, 2), run.log_prob.ravel(), np.array([0.03, 9.0])
    cells = [tuple(cell) for cell in np.round((x - x[log_prob[:60].argmax()]) / width)]
    heights = {cell: min(log_prob[row] for row in range(60) if cells[row] == cell) for cell in cells[:60]}
    ratios = [np.exp(heights.get(cells[row], -np.inf) - log_prob[row]) for row in range(100, 900)]
    expected = np.log(np.exp(list(heights.values())).sum() * width.prod() / np.mean(ratios))
    assert estimate(run.x, run.log_prob, method="histogram", bin_width=width).log_z == pytest.approx(
        expected, abs=1e-10
    )


def test_bins_take_their_lowest_height_and_are_clipped_to_the_bounds():
    sample = Sample(np.array([[0.1, 0.3, 1.2]]), np.log([8.0, 4.0, 2.0]), np.full(3, 1 / 3), 3)
    histogram = build_histogram(sample, np.ones(1), np.zeros(1), OPEN[:1])
    density = np.exp(histogram.log_density(np.array([[-0.1, 0.5, 1.5, 1.7]])))
    assert density == pytest.approx(np.array([0, 4, 2, 0]) / (4 * 0.6 + 2 * 1.0))


def test_the_width_covers_half_the_tuning_draws_and_follows_each_axis():
    z = runs.normals(0, 240, 1, 2)[:, 0]
    x = (z * [1, 1000]).T
    sample = Sample(x[:, :200], runs.log_normal(z[:200]), np.full(200, 1 / 200), 200)
    width = tune_width(sample, x[:, 200:])
    assert np.isfinite(build_histogram(sample, width, -OPEN, OPEN).log_density(x[:, 200:])).sum() == 20
    assert width[1] / width[0] == pytest.approx(x[1, :200].std() / x[0, :200].std())


@pytest.mark.parametrize("options", [{"bin_width": 0.1}, {"method": "histogram", "bin_width": 0}])
def test_a_bad_bin_width_is_refused(options):
    with pytest.raises(ValueError, match="bin_width"):
        estimate(*runs.gaussian(0, 100)[:2], **options)


def test_the_single_split_copes_with_burn_in_correlation_and_too_few_rows():
    x = runs.normals(0, 3000, 8, 2, memory=0.8) + 12 * np.exp(-np.arange(3000) / 40)[:, None, None]
    runs.assert_right(estimate(x, runs.log_normal(x), method="histogram"), 0, 0.04)
    assert np.isnan(estimate(x[:9], runs.log_normal(x[:9]), method="histogram").log_z)

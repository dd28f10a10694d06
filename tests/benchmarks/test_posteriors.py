"""Each stated evidence and sampler is checked against the log density alone."""

import dataclasses
import re

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from benchmarks.posteriors import POSTERIORS


def bridge_sampling(posterior, rng, n):
    """log Z and its standard error, by bridging the draws to a Student t fitted to other draws."""
    pilot = posterior.draw(rng, 5000)
    deviations = np.abs(pilot - np.median(pilot, axis=0))
    bulk = pilot[(deviations < 6 * np.median(deviations, axis=0)).all(axis=1)]
    centre, root = bulk.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(bulk.T)))
    unit = stats.multivariate_t(np.zeros(posterior.ndim), df=4, seed=rng)

    def log_ratio(x):
        return (
            posterior.log_prob(x) - unit.logpdf(np.linalg.solve(root, (x - centre).T).T) + np.log(np.diag(root)).sum()
        )

    own, other = log_ratio(posterior.draw(rng, n)), log_ratio(centre + unit.rvs(n).reshape(n, -1) @ root.T)

    def terms(log_z):
        return special.expit(other - log_z), special.expit(log_z - own)

    log_z = optimize.brentq(lambda value: np.subtract(*terms(value)).sum(), -1e4, 1e4)
    return log_z, np.sqrt(sum(side.var() / side.mean() ** 2 for side in terms(log_z)) / n)


def drift_under_metropolis(posterior, rng, n=4000, sweeps=12):
    """The largest z score among changes that Metropolis moves make to the draws; exact draws do not drift."""
    start = posterior.draw(rng, n)
    x, height = start.copy(), posterior.log_prob(start)
    for sweep in range(sweeps):
        jumps = posterior.draw(rng, n) - posterior.draw(rng, n)
        proposal = x + jumps * (1.5, 0.5, 0.1)[sweep % 3] / np.sqrt(posterior.ndim)
        proposed = posterior.log_prob(proposal)
        accepted = proposed + rng.exponential(size=n) > height
        x[accepted], height[accepted] = proposal[accepted], proposed[accepted]

    def features(points):
        scaled = np.tanh((points - np.median(start, axis=0)) / stats.iqr(start, axis=0))
        return np.column_stack([scaled, scaled**2, posterior.log_prob(points)])

    return np.abs(stats.ttest_rel(features(x), features(start)).statistic).max()


@pytest.mark.parametrize("name", POSTERIORS)
def test_the_evidence_agrees_with_bridge_sampling(name):
    posterior = POSTERIORS[name]
    log_z, std_error = bridge_sampling(posterior, np.random.default_rng(0), 100_000 if name == "modes5" else 20_000)
    assert std_error < 0.04
    assert posterior.log_z == pytest.approx(log_z, abs=4 * std_error)
    assert posterior.ndim == int(re.search(r"\d+$", name)[0])


@pytest.mark.parametrize(
    ("name", "box"), [("binomial1", [(0, 1)]), ("ring2", [(-10, 10)] * 2), ("lattice2", [(-1, 6)] * 2)]
)
def test_the_evidence_agrees_with_a_grid(name, box):
    axes = [np.linspace(low, high, 300 if len(box) == 2 else 20_000) for low, high in box]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    values = np.exp(POSTERIORS[name].log_prob(grid.reshape(-1, len(box)))).reshape(grid.shape[:-1])
    for axis in reversed(axes):
        values = integrate.trapezoid(values, axis)
    assert np.log(values) == pytest.approx(POSTERIORS[name].log_z, abs=1e-6)


@pytest.mark.parametrize("name", POSTERIORS)
def test_the_draws_follow_the_density(name):
    assert drift_under_metropolis(POSTERIORS[name], np.random.default_rng(1)) < 4.5


@pytest.mark.parametrize("name", ["banana2", "hierarchical10", "poisson8"])
def test_draws_from_a_slightly_wrong_density_would_be_noticed(name):
    posterior = POSTERIORS[name]
    tempered = dataclasses.replace(posterior, log_prob_inside=lambda x: 0.85 * posterior.log_prob_inside(x))
    assert drift_under_metropolis(tempered, np.random.default_rng(1)) > 4.5

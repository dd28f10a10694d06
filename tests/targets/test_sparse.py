"""The sparse map finds the structure of a hierarchy, with or without gradients and names."""

import numpy as np
import pytest

from streaming_arrogance.base.numerics import FitError, quietly
from streaming_arrogance.targets.fitting.bend import bend, unbend
from streaming_arrogance.targets.protocol import Sample
from streaming_arrogance.targets.sparse.fit import fit_sparse
from streaming_arrogance.targets.sparse.order import hinted_hubs
from tests import runs


def sample_of(run, order, gradients=True):
    x, gradient = (each.reshape(-1, len(order)).T[order] for each in (run.x, run.gradient))
    count = x.shape[1]
    return Sample(x, run.log_prob.ravel(), np.full(count, 1 / count), count, gradient if gradients else None)


def fitted(groups, steps, gradients, pooling=0.0):
    """The map, the shuffle of its axes, and its log ratios on new draws."""
    order = np.random.default_rng(0).permutation(groups + 2)
    training, new = (sample_of(runs.hierarchy(seed, steps, 4, groups, pooling), order, gradients) for seed in (0, 1))
    with quietly():
        density = fit_sparse(training)
        return density, order, density.latents(new.x)[0][0] - new.log_prob


@pytest.mark.parametrize(("gradients", "pooling", "most_spread"), [(True, 0, 0.03), (True, 0.8, 0.1), (False, 0, 0.3)])
def test_hubs_and_neighbours_are_found_in_shuffled_nameless_columns(gradients, pooling, most_spread):
    density, order, log_ratio = fitted(40, 300, gradients, pooling)
    assert order[density.basis.order[0]] == 0
    assert pooling or order[density.basis.order[1]] == 1
    assert np.subtract(*np.quantile(log_ratio, [0.84, 0.16])) / 2 < most_spread
    assert np.median(log_ratio) == pytest.approx(-np.log(0.6), abs=most_spread)


def ridge(seed, count, size=60):
    """A log scale, and non-centred coefficients of a regression: all depend faintly on all, as the scale dictates."""
    predictors = np.random.default_rng(0).normal(size=(2 * size, size + 1))
    design = predictors[:, 1:] + 0.7 * predictors[:, :1]
    strength, directions = np.linalg.eigh(design.T @ design)
    rng = np.random.default_rng(seed)
    log_scale, z = rng.normal(-1.6, 0.2, count), rng.normal(size=(size, count))
    gain = strength[:, None] * np.exp(2 * log_scale)
    turned = z / np.sqrt(1 + gain)
    log_prob = (np.log1p(gain) - z * z).sum(axis=0) / 2 - ((log_scale + 1.6) / 0.2) ** 2 / 2
    by_scale = (gain / (1 + gain) - gain * turned**2).sum(axis=0) - (log_scale + 1.6) / 0.2**2
    gradient = np.vstack([by_scale, -directions @ ((1 + gain) * turned)])
    return Sample(np.vstack([log_scale, directions @ turned]), log_prob, np.full(count, 1 / count), count, gradient)


def test_dozens_of_faint_neighbours_are_all_found_from_gradients():
    new = ridge(1, 1000)
    with quietly():
        log_ratio = fit_sparse(ridge(0, 1200)).latents(new.x)[0][0] - new.log_prob
    assert log_ratio.std() < 0.2


@pytest.mark.parametrize("gradients", [False, True])
def test_a_large_dense_posterior_is_left_to_the_dense_families(gradients):
    rng = np.random.default_rng(0)
    root, z = np.eye(250) + rng.normal(size=(250, 250)) / 20, rng.normal(size=(250, 3000))
    gradient = -np.linalg.solve(root.T, z) if gradients else None
    with quietly(), pytest.raises(FitError, match="too dense"):
        fit_sparse(Sample(root @ z, runs.log_normal(z.T), np.full(3000, 1 / 3000), 3000, gradient))


def test_its_size_grows_with_the_number_of_axes_and_not_with_their_square():
    small, large = (len(fitted(groups, 100, True)[0].terms) for groups in (50, 200))
    assert large < 6 * small


def test_it_draws_from_the_density_that_it_scores():
    density = fitted(12, 150, False, pooling=0.6)[0]
    with quietly():
        y, squared_radius = density.sample(np.random.default_rng(0), 500)
        assert density.latents(y)[2][0] == pytest.approx(squared_radius, rel=1e-7)
        # Its log density is that of a normal latent point, plus the log determinant of the map's Jacobian.
        point = y[:, :1]
        jacobian = (density.latents(point + 1e-6 * np.eye(14))[1][0] - density.latents(point)[1][0]) / 1e-6
        expected = runs.log_normal(density.latents(point)[1][0, :, 0]) + np.linalg.slogdet(jacobian)[1]
        assert density.latents(point)[0][0, 0] == pytest.approx(expected, abs=1e-3)


def test_a_bend_is_undone_exactly():
    rng = np.random.default_rng(0)
    shape, t = rng.uniform(-1.5, 1.2, (20, 5)), rng.standard_t(2, (20, 200))
    assert unbend(shape, bend(shape, t)[0]) == pytest.approx(t, rel=1e-7, abs=1e-9)


def test_names_hint_at_the_scalars_and_short_vectors():
    names = ["sigma", "beta.1", "beta.2", *(f"z[{row},{column}]" for row in range(5) for column in range(2))]
    assert hinted_hubs(names) == [0, 1, 2]
    assert hinted_hubs([f"x{axis}" for axis in range(30)]) == []


@pytest.mark.parametrize(
    ("subjects", "items", "hubs"), [(40, 16, 17), (20, 20, 1), (60, 40, 1), (200, 40, 41), (400, 80, 1)]
)
def test_names_hint_at_the_smaller_of_two_crossed_factors_while_it_is_small(subjects, items, hubs):
    names = ["mu", *(f"item[{each}]" for each in range(items)), *(f"subject[{each}]" for each in range(subjects))]
    assert hinted_hubs(names) == list(range(hubs))


def test_three_hundred_parameters_at_the_usual_length_of_a_run():
    run = runs.hierarchy(0, groups=300)
    runs.assert_right(run.result(), run.log_z, 0.005)


def test_forty_parameters_without_gradients():
    run = runs.hierarchy(0, groups=40)._replace(gradient=None)
    runs.assert_right(run.result(), run.log_z, 0.01)

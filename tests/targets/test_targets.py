"""Each family against independent mathematics: quadrature, finite differences and its own draws."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from streaming_arrogance.targets.dense.adjustable import AdjustableMap
from streaming_arrogance.targets.dense.dictionary import Dictionary
from streaming_arrogance.targets.dense.start import starting_maps
from streaming_arrogance.targets.elliptical import fit_gaussian, fit_student, fit_uncorrelated_gaussian
from streaming_arrogance.targets.fitting import least_squares
from streaming_arrogance.targets.histogram import build_histogram
from streaming_arrogance.targets.maps.density import TriangularMap
from streaming_arrogance.targets.mixture import fit_mixture
from streaming_arrogance.targets.protocol import Sample
from streaming_arrogance.targets.sparse.fit import fit_sparse
from streaming_arrogance.targets.support.joint_walls import JointWalls
from streaming_arrogance.targets.support.warp import CUT_NORMAL, LINEAR, LOGARITHMIC, Warp
from streaming_arrogance.targets.tapered import tapered

LOW, HIGH = np.array([-3.0, -4.0]), np.array([4.0, 5.0])
OPEN = np.full(2, np.inf)
WARPS = {
    "open": Warp(np.array([LINEAR] * 2), -OPEN, OPEN, np.array([0.5, 0.0]), np.array([0.15, 0.2])),
    "cut": Warp(np.array([CUT_NORMAL] * 2), LOW, HIGH, np.array([-4.0, 4.0]), np.array([1.5, 1.0])),
    "logit": Warp(np.array([LOGARITHMIC] * 2), LOW, HIGH, np.array([0.3, -0.2]), np.array([0.3, 0.2])),
    "half-open": Warp(
        np.array([LOGARITHMIC, CUT_NORMAL]),
        np.array([-np.inf, -4.0]),
        np.array([4.0, np.inf]),
        np.array([0.5, -4.0]),
        np.array([0.1, 0.3]),
    ),
}


@pytest.fixture(autouse=True)
def quiet_as_inside_the_estimator():
    with np.errstate(all="ignore"):
        yield


def lumpy_sample(ndim=2):
    rng = np.random.default_rng(0)
    x = stats.t(8).rvs((ndim, 900), random_state=rng) * 0.6 + 2.0 * (rng.random(900) < 0.3)
    log_prob = np.logaddexp(*(stats.t(8, at, 0.6).logpdf(x).sum(axis=0) + np.log(p) for at, p in ((0, 0.7), (2, 0.3))))
    return Sample(x, log_prob, np.full(900, 1 / 900), 900)


def triangular(sample, warp, rotated):
    """A map that uses every feature on offer, with arbitrary coefficients and bends."""
    ndim, rng = len(sample.x), np.random.default_rng(1)
    start = next(start for start in starting_maps(sample, sample, warp) if start.basis.rotated == rotated)
    offered = Dictionary(replace(start.basis, tables=np.full((2, ndim, 1), float(not rotated))))
    allowed = offered.last < np.arange(ndim)[:, None]
    chosen = np.array([allowed, allowed & offered.gentle])
    coefficients, shapes = 0.02 * rng.normal(size=chosen.shape), 0.15 * rng.normal(size=start.shapes.shape)
    return offered.map(start.basis, chosen, coefficients, start.bent_axes, shapes)


def sparse(sample):
    """A map whose second axis uses every kind of atom of the first, in its mean and its scale, and is bent."""
    rng, features = np.random.default_rng(2), np.array([[0, 0, 0, 0], *([1 + 2 * kind, 0, 0, 0] for kind in range(5))])
    terms = [(part, axis, feature) for part in (0, 1) for axis in (0, 1) for feature in range(6 if axis else 1)]
    coefficients, shapes = 0.02 * rng.normal(size=len(terms)), 0.15 * rng.normal(size=(2, 5))
    basis = replace(fit_sparse(sample).basis, order=np.arange(2))
    return TriangularMap(basis, features, np.array(terms), coefficients, np.arange(2), shapes)


DENSITIES = {
    "Gaussian": lambda sample, warp: fit_gaussian(sample),
    "uncorrelated": lambda sample, warp: fit_uncorrelated_gaussian(sample),
    "Student": lambda sample, warp: replace(fit_gaussian(sample), degrees=9.0),
    "mixture": lambda sample, warp: fit_mixture(sample, sample),
    "triangular": lambda sample, warp: triangular(sample, warp, False),
    "rotated": lambda sample, warp: triangular(sample, warp, True),
}


def assert_normalised_with_centred_checks(target, tolerance, low=LOW, high=HIGH):
    """By the midpoint rule over the box, which holds all of the target. Cells shrink where it may peak at a wall."""
    borders = (1 - np.cos(np.linspace(0, np.pi, 701))) / 2
    ticks, widths = (borders[1:] + borders[:-1]) / 2, np.diff(borders)
    x = low[:, None] + (high - low)[:, None] * np.array(np.meshgrid(ticks, ticks)).reshape(2, -1)
    scored = target.score(x)
    mass = np.exp(scored.log_density) * (high - low).prod() * np.outer(widths, widths).ravel()
    assert mass.sum() == pytest.approx(1, abs=tolerance)
    assert np.abs(scored.check_sums(mass)).max() < 10 * tolerance
    own = target.sample(np.random.default_rng(0), 20_000)
    assert (np.abs(own.mean(axis=1) - x @ mass) < 4 * own.std(axis=1) / np.sqrt(own.shape[1]) + 0.01).all()


@pytest.mark.parametrize("family", [*DENSITIES, "sparse"])
@pytest.mark.parametrize(("warp", "taper"), [("open", 18), ("cut", 4), ("logit", 12), ("half-open", 0)])
def test_every_family_is_normalised_inside_the_bounds(family, warp, taper):
    density = sparse(lumpy_sample()) if family == "sparse" else DENSITIES[family](lumpy_sample(), WARPS[warp])
    target = tapered(WARPS[warp], density, taper)
    assert_normalised_with_centred_checks(target, 0.003)
    if warp in ("cut", "logit"):
        assert np.isneginf(target.score(np.array([[-3.0, -3.1, 0.0], [0.0, 0.0, 5.5]])).log_density).all()


@pytest.mark.parametrize("family", ["Gaussian", "triangular"])
@pytest.mark.parametrize(
    ("low", "high", "orders", "shares", "allowed"),
    [
        pytest.param(LOW, HIGH, [(1, 0)], [], lambda x: x[1] > x[0], id="order"),
        pytest.param(LOW, np.array([4, np.inf]), [(1, 0)], [], lambda x: x[1] > x[0], id="open order"),
        pytest.param(np.zeros(2), np.array([0.9, 0.7]), [], [(0, 0), (1, 0)], lambda x: x.sum(axis=0) < 1, id="shares"),
        pytest.param(
            np.array([0, -3.0]), np.array([1, 0.0]), [], [(1, 1), (0, 1)], lambda x: x[0] - x[1] / 3 < 1, id="scaled"
        ),
    ],
)
def test_a_confined_target_is_normalised_inside_its_joint_walls(family, low, high, orders, shares, allowed):
    links = (np.array(rows, dtype=int).reshape(-1, 2) for rows in (orders, shares))
    walls = JointWalls(low, high, *links, np.where(high == 0, low, 1.0), np.zeros(2))
    inner = Warp(np.array([LOGARITHMIC] * 2), *walls.box(), np.array([-0.3, 0.2]), np.array([0.3, 0.15]))
    target = tapered(replace(inner, joint=walls), DENSITIES[family](lumpy_sample(), inner), 6)
    assert_normalised_with_centred_checks(target, 0.003, low, np.minimum(high, 8))
    x = np.random.default_rng(0).uniform(low, np.minimum(high, 8), (2000, 2)).T
    assert (walls.excludes(x) == ~allowed(x)).all()
    assert np.isneginf(target.score(x[:, ~allowed(x)]).log_density).all()


def test_the_histogram_is_normalised_inside_the_bounds():
    sample = lumpy_sample()
    sample = sample.take(((LOW[:, None] < sample.x) & (HIGH[:, None] > sample.x)).all(axis=0))
    assert_normalised_with_centred_checks(build_histogram(sample, np.array([0.7, 0.9]), LOW, HIGH), 0.002)


@pytest.mark.parametrize("family", DENSITIES)
def test_gradients_match_differences(family):
    sample = lumpy_sample(3)
    density = DENSITIES[family](
        sample, Warp(np.full(3, CUT_NORMAL), np.full(3, -2.0), np.full(3, 9.0), np.zeros(3), np.ones(3))
    )
    density, y = AdjustableMap(density) if isinstance(density, TriangularMap) else density, sample.x[:, :25]
    analytic = least_squares.written_out(density.differentiate(y)[1]())
    steps = 1e-6 * np.eye(density.size)
    numeric = [(density.moved(s).differentiate(y)[0] - density.moved(-s).differentiate(y)[0]) / 2e-6 for s in steps]
    np.testing.assert_allclose(analytic, numeric, atol=1e-5, rtol=1e-5)


def test_iterative_steps_agree_with_the_normal_equations():
    rng = np.random.default_rng(0)
    gradients = [
        least_squares.Products(*rng.normal(size=(2, 32, 4000)), *np.tril_indices(32)),
        rng.normal(size=(3, 4000)),
    ]
    pull, curvature = rng.normal(size=4000), np.ones(4000)
    matrix = least_squares.written_out(gradients)
    exact = np.linalg.solve(np.cov(matrix) * 3999, matrix @ pull)
    found = least_squares.newton_steps(gradients, pull, curvature)(1e-9)
    assert np.linalg.norm(found - exact) < 0.03 * np.linalg.norm(exact)


def test_heights_pin_a_fit_far_closer_than_positions_could():
    law = stats.multivariate_t(np.zeros(4), np.eye(4) + 0.5, df=4)
    x = law.rvs(300, random_state=0)
    fitted = fit_student(Sample(x.T, law.logpdf(x) + 9, np.full(300, 1 / 300), 300))
    assert fitted.degrees == pytest.approx(4, rel=0.02)
    assert np.abs(fitted.centre).max() < 0.01

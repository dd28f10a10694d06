import numpy as np
import pytest
from scipy import stats

from benchmarks.applied_models import MODELS, integrate, meta_analysis
from benchmarks.chains import chains
from benchmarks.normal_bridge import normal_bridge
from benchmarks.posteriors import POSTERIORS


def test_the_quadrature_is_exact_on_a_skewed_density():
    def log_f(x):
        return float(stats.loggamma.logpdf(x[0], 4) + stats.norm.logpdf(x[1], x[0], 0.5))

    assert integrate(log_f, 2) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("make", [*MODELS.values(), lambda: meta_analysis(20)])
def test_the_marginal_is_the_density_with_its_effects_integrated_out(make):
    """By Laplace's method, which is exact for normal effects. Other effects are independent, and get a grid each."""
    model = make()
    hubs, count = (
        np.linspace(-0.7, 3 if make.__name__ == "beta_binomial" else -0.3, model.hubs),
        len(model.names) - model.hubs,
    )

    def at(effects):
        return model.log_prob(np, np.append(hubs, effects))

    steps, origin = np.eye(count), at(np.zeros(count))
    if make.__name__ in ("poisson_sites", "beta_binomial"):
        ticks = np.linspace(-14, 6, 250)
        found = origin + sum(np.log(sum(np.exp(at(t * step) - origin) for t in ticks) * 20 / 249) for step in steps)
    else:
        up, down = (np.array([at(sign * step) for step in steps]) - origin for sign in (1, -1))
        precision = np.add.outer(up, up) + origin - np.array([[at(a + b) for a in steps] for b in steps])
        slope = (up - down) / 2
        found = origin + slope @ np.linalg.solve(precision, slope) / 2 - np.linalg.slogdet(precision / 2 / np.pi)[1] / 2
    assert found == pytest.approx(model.log_marginal(hubs), abs=1e-3)


@pytest.mark.parametrize("name", ["gaussian10", "walls6"])
def test_the_normal_bridge_finds_a_known_evidence(name):
    posterior = POSTERIORS[name]
    found = normal_bridge(
        chains(name, "short", 0), posterior.log_prob, 4000, np.random.default_rng(0), posterior.bounds
    )
    assert found == pytest.approx(posterior.log_z, abs=0.03)

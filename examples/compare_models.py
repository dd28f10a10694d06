"""Is there curvature in these data? Sample a line and a parabola with emcee, and compare their evidences."""

import argparse

import emcee
import numpy as np
from scipy import stats

from streaming_arrogance import compare
from streaming_arrogance.adapters.emcee import run_until
from streaming_arrogance.plots import plot_comparison

NOISE, PRIOR_SD, WALKERS = 0.3, 2.0, 32
DEGREES = {"line": 1, "parabola": 2}

x = np.linspace(-1, 1, 30)
y = 0.5 + 1.2 * x + 0.75 * x**2 + np.random.default_rng(2).normal(0, NOISE, len(x))


def log_prob(coefficients, powers):
    """Both densities are normalised. The prior's constant is what charges the parabola for its extra parameter."""
    likelihood = stats.norm.logpdf(y, coefficients @ powers.T, NOISE).sum(axis=1)
    return likelihood + stats.norm.logpdf(coefficients, 0, PRIOR_SD).sum(axis=1)


def evidence(degree):
    powers = np.vander(x, degree + 1)
    random = np.random.RandomState(degree)
    start = emcee.State(random.normal(0, 0.1, (WALKERS, degree + 1)), random_state=random.get_state())
    sampler = emcee.EnsembleSampler(WALKERS, degree + 1, log_prob, args=[powers], vectorize=True)
    return run_until(sampler, start, std_error=0.005, max_steps=20_000)


def exact_log_z(degree):
    """These models are linear and Gaussian, so the answer can be checked."""
    powers = np.vander(x, degree + 1)
    return stats.multivariate_normal.logpdf(y, cov=NOISE**2 * np.eye(len(x)) + PRIOR_SD**2 * powers @ powers.T)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE", help="save the comparison plot (needs the plot extra)")
    args = parser.parse_args()

    comparison = compare({name: evidence(degree) for name, degree in DEGREES.items()})
    print(comparison)

    value, std_error = comparison.log_bayes_factor("parabola", "line")
    exact = exact_log_z(DEGREES["parabola"]) - exact_log_z(DEGREES["line"])
    print(f"\nlog Bayes factor of parabola over line: {value:.5f} ± {std_error:.5f} (exact {exact:.5f})")
    if args.plot:
        plot_comparison(comparison).figure.savefig(args.plot, dpi=110)


if __name__ == "__main__":
    main()

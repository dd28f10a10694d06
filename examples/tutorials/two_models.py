"""Choosing between two models with emcee. docs/tutorials/two_models.md explains each step."""

import emcee
import matplotlib.pyplot as plt
import numpy as np

from streaming_arrogance import compare
from streaming_arrogance.adapters.emcee import estimate

np.random.seed(0)  # emcee takes its random state from NumPy's

x = np.linspace(-1, 1, 60)
profile = np.exp(-0.5 * (x / 0.08) ** 2)
noise = 0.3
flux = 2.0 + 0.5 * x + 0.6 * profile + np.random.RandomState(1).normal(0, noise, len(x))


def continuum(level, slope):
    return level + slope * x


def with_line(level, slope, amplitude):
    return level + slope * x + amplitude * profile


def log_prob(theta, model, box):
    for value, (low, high) in zip(theta, box.values(), strict=True):
        if not low < value < high:
            return -np.inf
    residual = (flux - model(*theta)) / noise
    return -0.5 * residual @ residual - len(x) * np.log(noise * np.sqrt(2 * np.pi))


def fit(model, box):
    guess = {"level": 2.0, "slope": 0.5, "amplitude": 0.3}
    start = np.random.normal([guess[name] for name in box], 0.01, (16, len(box)))
    sampler = emcee.EnsembleSampler(16, len(box), log_prob, args=(model, box))
    sampler.run_mcmc(start, 1500)
    return sampler, estimate(sampler, names=list(box), bounds=box, flat_prior=True)


box = {"level": (0, 5), "slope": (-2, 2)}
continuum_run, continuum_result = fit(continuum, box)
line_run, line_result = fit(with_line, box | {"amplitude": (0, 2)})
print(line_result)

figure, ax = plt.subplots(figsize=(7.5, 3.5), layout="constrained")
ax.errorbar(x, flux, noise, fmt=".", color="grey", elinewidth=0.5)
for model, run in [(continuum, continuum_run), (with_line, line_run)]:
    best = run.get_chain(discard=300, flat=True).mean(axis=0)
    ax.plot(x, model(*best), label=model.__name__)
ax.set(xlabel="wavelength, from the line's centre", ylabel="flux")
ax.legend(loc="lower right")
figure.savefig("two_models_data.png")

comparison = compare({"continuum": continuum_result, "line": line_result})
print(comparison)

results = {2: line_result}
for limit in (0.4, 20, 200):
    _, results[limit] = fit(with_line, box | {"amplitude": (0, limit)})

factors = {}
for limit, result in sorted(results.items()):
    pair = compare({"continuum": continuum_result, "line": result})
    factors[limit], error = pair.log_bayes_factor("line", "continuum")
    print(f"up to {limit:<3}  {factors[limit]:+.4f} ± {error:.4f}  reliable: {pair.reliable}")

figure, ax = plt.subplots(figsize=(7.5, 3.5), layout="constrained")
ax.semilogx(list(factors), list(factors.values()), "o-")
ax.axhline(0, color="grey", linewidth=1)
ax.set(xlabel="upper limit of the amplitude's prior", ylabel="log Bayes factor for the line")
figure.savefig("two_models_width.png")

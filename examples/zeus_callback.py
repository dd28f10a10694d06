"""Run zeus until log Z is reliable and known to 0.01.

The model: y ~ Normal(mu, s2), mu ~ Normal(0, 4 s2), s2 ~ InverseGamma(3, 2), whose evidence is known.
"""

import random

import numpy as np
import zeus
from scipy import stats

from streaming_arrogance.adapters.zeus import EvidenceCallback

y = np.array([0.9, 1.7, -0.2, 1.1, 2.3, 0.4, 1.5, 0.8])
exact = stats.multivariate_t(shape=2 / 3 * (np.eye(len(y)) + 4), df=6).logpdf(y)


def log_prob(theta):
    """Log likelihood plus log prior, with every constant, for many walkers at once."""
    mu, s2 = theta.T
    is_allowed = s2 > 0
    s2 = np.where(is_allowed, s2, 1.0)
    squares = ((y - mu[:, None]) ** 2).sum(axis=1) + mu**2 / 4
    log_normals = -squares / (2 * s2) - (len(y) + 1) / 2 * np.log(2 * np.pi * s2) - np.log(2)
    log_inverse_gamma = np.log(4) - 4 * np.log(s2) - 2 / s2
    return np.where(is_allowed, log_normals + log_inverse_gamma, -np.inf)


np.random.seed(1)
random.seed(1)  # zeus pairs its walkers with this generator
sampler = zeus.EnsembleSampler(16, 2, log_prob, vectorize=True, verbose=False)
evidence = EvidenceCallback(sampler, std_error=0.01, names=["mu", "s2"], bounds={"s2": (0, None)})
sampler.run_mcmc(np.random.uniform(0.5, 1.5, (16, 2)), 20_000, callbacks=evidence, progress=False)

print(evidence.result())
print(f"exact log Z = {exact:.6f}; stopped after {sampler.iteration:,} steps")

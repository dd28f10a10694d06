"""Run NumPyro in chunks until log Z is reliable and known to 0.01, keeping the draws.

The model: y ~ Normal(mu, s2), mu ~ Normal(0, 4 s2), s2 ~ InverseGamma(3, 2), whose evidence is known.
"""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS
from scipy import stats

from streaming_arrogance.adapters.numpyro import ChunkedRun

numpyro.enable_x64()

y = np.array([0.9, 1.7, -0.2, 1.1, 2.3, 0.4, 1.5, 0.8])
exact = stats.multivariate_t(shape=2 / 3 * (np.eye(len(y)) + 4), df=6).logpdf(y)


def model(y):
    s2 = numpyro.sample("s2", dist.InverseGamma(3, 2))
    mu = numpyro.sample("mu", dist.Normal(0, 2 * s2**0.5))
    numpyro.sample("y", dist.Normal(mu, s2**0.5), obs=y)


mcmc = MCMC(NUTS(model), num_warmup=500, num_samples=1000, num_chains=4, chain_method="vectorized", progress_bar=False)
run = ChunkedRun(mcmc, jax.random.key(1), y, std_error=0.01)
mu = np.concatenate([samples["mu"] for samples in run.chunks(max_steps=20_000)], axis=1)

print(run.result())
print(f"exact log Z = {exact:.6f}; stopped after {run.steps:,} steps; posterior mean of mu {mu.mean():.2f}")

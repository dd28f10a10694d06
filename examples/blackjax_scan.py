"""Run BlackJAX in compiled chunks until log Z is reliable and known to 0.01, keeping the draws.

The model: y ~ Normal(mu, s2), mu ~ Normal(0, 4 s2), s2 ~ InverseGamma(3, 2), whose evidence is known.
"""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from scipy import stats

from streaming_arrogance.adapters.blackjax import ChunkedRun

jax.config.update("jax_enable_x64", True)

y = np.array([0.9, 1.7, -0.2, 1.1, 2.3, 0.4, 1.5, 0.8])
exact = stats.multivariate_t(shape=2 / 3 * (np.eye(len(y)) + 4), df=6).logpdf(y)


def log_density(position):
    """Every constant is kept, and sampling log s2 in place of s2 adds the Jacobian log s2."""
    mu, log_s2 = position["mu"], position["log_s2"]
    sigma = jnp.exp(log_s2 / 2)
    log_inverse_gamma = jnp.log(4.0) - 4 * log_s2 - 2 / sigma**2
    return norm.logpdf(y, mu, sigma).sum() + norm.logpdf(mu, 0, 2 * sigma) + log_inverse_gamma + log_s2


warm_up_key, sampling_key = jax.random.split(jax.random.key(1))
adaptation = blackjax.window_adaptation(blackjax.nuts, log_density)
(state, parameters), _ = adaptation.run(warm_up_key, {"mu": 0.0, "log_s2": 0.0}, num_steps=500)

run = ChunkedRun(blackjax.nuts(log_density, **parameters), state, sampling_key, std_error=0.01)
mu = np.concatenate([states.position["mu"] for states in run.chunks(max_steps=100_000)])

print(run.result())
print(f"exact log Z = {exact:.6f}; stopped after {run.steps:,} steps; posterior mean of mu {mu.mean():.2f}")

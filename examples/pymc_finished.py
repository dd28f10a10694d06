"""The evidence of a PyMC model, from a fit that has already finished.

The model: y ~ Normal(mu, s2), mu ~ Normal(0, 4 s2), s2 ~ InverseGamma(3, 2), whose evidence is known.
"""

import numpy as np
import pymc as pm
from scipy import stats

from streaming_arrogance.adapters.pymc import estimate

y = np.array([0.9, 1.7, -0.2, 1.1, 2.3, 0.4, 1.5, 0.8])
exact = stats.multivariate_t(shape=2 / 3 * (np.eye(len(y)) + 4), df=6).logpdf(y)

if __name__ == "__main__":
    with pm.Model() as model:
        s2 = pm.InverseGamma("s2", alpha=3, beta=2)
        mu = pm.Normal("mu", 0, 2 * pm.math.sqrt(s2))
        pm.Normal("y", mu, pm.math.sqrt(s2), observed=y)
        idata = pm.sample(chains=2, random_seed=1)

    print(estimate(idata, model))
    print(f"exact log Z = {exact:.6f}")

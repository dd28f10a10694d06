"""Run Cobaya's mcmc sampler until log Z is reliable and known to 0.02.

The model: 3 events are counted at a rate with a uniform prior on (0, 20), and an offset with a standard normal
prior is measured as 0.7 ± 0.5. Its evidence is known.
"""

import cobaya
import numpy as np
from scipy import special, stats

from streaming_arrogance.adapters.cobaya import EvidenceCallback

exact = np.log(special.gammainc(4, 20) / 20) + stats.norm.logpdf(0.7, 0, np.hypot(1, 0.5))


def log_likelihood(rate, offset):
    """With every constant: -chi2 / 2 alone would shift log Z. Cobaya normalises the priors itself."""
    log_poisson = 3 * np.log(rate) - rate - np.log(6)
    return log_poisson - 0.5 * ((0.7 - offset) / 0.5) ** 2 - np.log(0.5 * np.sqrt(2 * np.pi))


evidence = EvidenceCallback(std_error=0.02)
info = {
    "likelihood": {"experiment": log_likelihood},
    "params": {
        "rate": {"prior": {"min": 0, "max": 20}, "proposal": 2},
        "offset": {"prior": {"dist": "norm", "loc": 0, "scale": 1}, "proposal": 0.5},
    },
    # Rminus1_stop = 0 switches Cobaya's own test of convergence off, so that the evidence decides when to stop.
    "sampler": {"mcmc": {"callback_function": evidence, "Rminus1_stop": 0, "max_samples": 100_000, "seed": 1}},
    "debug": 30,
}
_, sampler = cobaya.run(info)

print(evidence.result())
print(f"exact log Z = {exact:.6f}; stopped after {sampler.n():,} accepted steps")

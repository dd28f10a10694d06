"""How far off log Z is, by the share of divergent transitions: python -m tests.samplers.measure_divergences

The models are the eight schools, centred and not. Stretching the observed effects moves the posterior away from the
funnel's neck, and so gives every share from none to many. Each run is NUTS with 4 chains of 1,000 draws, bridged.
"""

import itertools

import numpy as np
from scipy import integrate, stats

from streaming_arrogance import estimate
from tests.support import require

EFFECTS, ERRORS = np.array([28, 8, -3, 7, -1, 1, 18, 12.0]), np.array([15, 10, 16, 11, 9, 11, 10, 18.0])
SETTINGS = [(True, stretch) for stretch in (1, 1.6, 2, 2.3, 2.6, 3)] + [(False, stretch) for stretch in (1, 2, 4)]
RUNS, CHAINS, DRAWS = 16, 4, 1000
COUNTS = [(0, 0), (1, 20), (21, CHAINS * DRAWS)]


def exact_log_z(effects):
    def density(tau):
        marginal = stats.multivariate_normal(cov=np.diag(ERRORS**2 + tau**2) + 25)
        return stats.halfcauchy.pdf(tau, scale=5) * marginal.pdf(effects)

    return np.log(integrate.quad(density, 0, np.inf, epsabs=0)[0])


def log_density(x, centred, effects, xp):
    def normal(value, mean, scale):
        return -(((value - mean) / scale) ** 2) / 2 - xp.log(scale * np.sqrt(2 * np.pi))

    mu, tau, free = x[..., :1], xp.exp(x[..., 1:2]), x[..., 2:]
    theta = xp.where(centred, free, mu + tau * free)
    schools = xp.where(centred, normal(free, mu, tau), normal(free, 0, 1)) + normal(effects, theta, ERRORS)
    return schools.sum(-1) + (normal(mu, 0, 5) + xp.log(10 * tau / np.pi / (25 + tau**2)))[..., 0]


def runs():
    """For each run: its setting, count of divergences, error, stated error and verdict from the other checks."""
    jax, blackjax = require("jax"), require("blackjax")
    jax.config.update("jax_enable_x64", True)

    @jax.jit
    def chain(key, centred, effects):
        def density(x):
            return log_density(x, centred, effects, jax.numpy)

        start, tuning, sampling = jax.random.split(key, 3)
        position = jax.random.uniform(start, (10,), minval=-2, maxval=2)
        (state, tuned), _ = blackjax.window_adaptation(blackjax.nuts, density).run(tuning, position, 1000)

        def step(state, key):
            state, info = blackjax.nuts(density, **tuned).step(key, state)
            return state, (*state, info.is_divergent)

        return jax.lax.scan(step, state, jax.random.split(sampling, DRAWS))[1]

    for seed, ((centred, stretch), _) in enumerate(itertools.product(SETTINGS, range(RUNS))):
        effects, keys = stretch * EFFECTS, jax.random.split(jax.random.key(seed), CHAINS)
        chains = [chain(key, centred, effects) for key in keys]
        draws, log_prob, gradient, divergent = (np.stack(field, axis=1) for field in zip(*chains, strict=True))

        def density(x, centred=centred, effects=effects):
            return log_density(x, centred, effects, np)

        result = estimate(draws, log_prob, gradient=gradient, log_prob_fn=density, vectorize=True)
        error = result.log_z - exact_log_z(effects)
        yield centred, stretch, divergent.sum(), error, result.std_error, result.reliable


if __name__ == "__main__":
    centred, _, count, error, stated, passes = np.array(list(runs())).T
    print("| Form | Divergences | Runs | Passed the other checks | Their mean error | Beyond 3 standard errors |")
    for form, (least, most) in itertools.product((True, False), COUNTS):
        these = (centred == form) & (least <= count) & (count <= most)
        if (passed := these & (passes == 1)).any():
            far = np.sum(np.abs(error[passed]) > 3 * stated[passed])
            label = f"{'centred' if form else 'non-centred'} | {least} to {most}"
            print(f"| {label} | {these.sum()} | {passed.sum()} | {error[passed].mean():+.3f} | {far} |")

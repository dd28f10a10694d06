"""Small jobs that release 0.1 began. What it wrote is in released/, and today's adapters must resume from it.

Each job goes on to `steps` steps in `folder`, and returns its estimator. The files came from running each with
FIRST_STEPS under release 0.1, so they cannot be made again from this source.
"""

import shutil
from pathlib import Path

import numpy as np

from streaming_arrogance import Estimator
from streaming_arrogance.adapters import blackjax, cobaya, emcee, numpyro, zeus
from tests.adapters.model import BOUNDS, codes, log_prob, posterior_draws
from tests.support import require

FIRST_STEPS = 40
WALKERS = 6


def assert_resumes(job, tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "released" / job.__name__, tmp_path / "job")
    released = Estimator.load(folder / "z.ckpt")
    assert released.n_seen == FIRST_STEPS * released.nchains
    estimator = job(folder, 2 * FIRST_STEPS)
    assert estimator.metadata["written_by"] == "0.1"
    assert estimator.n_seen == Estimator.load(folder / "z.ckpt").n_seen == 2 * released.n_seen
    assert not {"estimator_failed", "refused_draws"} & set(codes(estimator.result()))


def emcee_job(folder, steps):
    sampler = require("emcee").EnsembleSampler(WALKERS, 3, log_prob, vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    start = posterior_draws(0, WALKERS)
    if (folder / "chain.npz").exists():
        backend = sampler.backend
        with np.load(folder / "chain.npz") as saved:
            backend.chain, backend.log_prob, backend.iteration = saved["chain"], saved["log_prob"], FIRST_STEPS
        start = backend.chain[-1]
    estimator = emcee.track(sampler, bounds=BOUNDS, checkpoint=folder / "z.ckpt")
    sampler.run_mcmc(start, steps - sampler.iteration)
    np.savez(folder / "chain.npz", chain=sampler.get_chain(), log_prob=sampler.get_log_prob())
    return estimator


def zeus_job(folder, steps):
    sampler = require("zeus").EnsembleSampler(WALKERS, 3, log_prob, vectorize=True, verbose=False)
    start = posterior_draws(0, WALKERS)
    if (folder / "chain.npz").exists():
        sampler.samples.extend(FIRST_STEPS, None)
        with np.load(folder / "chain.npz") as saved:
            for start, heights in zip(saved["chain"], saved["log_prob"], strict=True):
                sampler.samples.save(start, heights, None)
    callback = zeus.EvidenceCallback(sampler, bounds=BOUNDS, checkpoint=folder / "z.ckpt")
    sampler.run_mcmc(start, steps - sampler.samples.length, callbacks=callback, progress=False)
    np.savez(folder / "chain.npz", chain=sampler.get_chain(), log_prob=sampler.get_log_prob())
    return callback.estimator


def numpyro_job(folder, steps):
    """With an angle, which release 0.1 counted in NumPyro's own coordinate."""
    package, jax = require("numpyro"), require("jax")

    def model():
        package.sample("angle", package.distributions.VonMises(0.0, 4.0))
        package.sample("scale", package.distributions.HalfNormal())

    kernel = package.infer.NUTS(model, target_accept_prob=0.95)
    mcmc = package.infer.MCMC(kernel, num_warmup=200, num_samples=FIRST_STEPS, progress_bar=False)
    run = numpyro.ChunkedRun(mcmc, jax.random.key(1), checkpoint=folder / "z.ckpt")
    run.run(steps)
    return run.estimator


def blackjax_job(folder, steps):
    jax = require("jax")
    mala = require("blackjax").mala(lambda x: -(x @ x) / 2, 0.5)
    state, key = mala.init(jax.numpy.ones(2)), jax.random.key(1)
    run = blackjax.ChunkedRun(mala, state, key, chunk_steps=FIRST_STEPS, checkpoint=folder / "z.ckpt")
    run.run(steps)
    return run.estimator


def cobaya_job(folder, steps):
    """With a periodic parameter, which release 0.1 took for one between two walls."""
    callback = cobaya.EvidenceCallback(checkpoint=folder / "z.ckpt")
    mcmc = {"callback_function": callback, "callback_every": 20, "max_samples": steps, "Rminus1_stop": 0, "seed": 1}
    info = {
        "likelihood": {"data": "lambda phase: np.cos(2 * np.pi * phase)"},
        "params": {"phase": {"prior": {"min": 0, "max": 1}, "periodic": True, "proposal": 0.2}},
        "sampler": {"mcmc": mcmc},
    }
    require("cobaya").run(info, output=str(folder / "run"), resume=True, debug=40)
    callback.result()
    return callback.estimator

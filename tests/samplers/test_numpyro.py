import numpy as np
import pytest
from scipy import special

from streaming_arrogance import Estimator
from streaming_arrogance.adapters.numpyro import ChunkedRun
from tests.adapters.model import TRIALS, Y, assert_holds_gradients, assert_recovers, codes, unconstrained_gradient
from tests.adapters.released_jobs import assert_resumes, numpyro_job
from tests.adapters.scripts import assert_prints_the_exact_evidence, run_example
from tests.support import require

numpyro, jax = require("numpyro"), require("jax")
dist, infer = numpyro.distributions, numpyro.infer


def model(y, trials=None):
    with numpyro.plate("coefficients", 2):
        beta = numpyro.sample("beta", dist.Normal(0, 2))
        numpyro.sample("y", dist.Normal(beta, 1), obs=y)
    p = numpyro.sample("p", dist.Uniform(0, 1))
    numpyro.deterministic("odds", p / (1 - p))
    numpyro.sample("successes", dist.Binomial(trials, p), obs=0)


def make_mcmc(kernel=None, chains=1, method="sequential", num_samples=2000, num_warmup=300):
    options = {"num_warmup": num_warmup, "num_samples": num_samples, "num_chains": chains, "chain_method": method}
    return infer.MCMC(kernel or infer.NUTS(model), progress_bar=False, **options)


def make_run(mcmc, key=None, y=Y, **options):
    return ChunkedRun(mcmc, jax.random.key(1) if key is None else key, y, model_kwargs={"trials": TRIALS}, **options)


@pytest.mark.parametrize(
    ("kernel", "chains", "method"),
    [(infer.NUTS, 1, "sequential"), (infer.NUTS, 4, "vectorized"), (infer.BarkerMH, 2, "sequential")],
)
def test_stops_at_the_goal_with_the_right_evidence(kernel, chains, method):
    run = make_run(make_mcmc(kernel(model), chains, method), std_error=0.02)
    p = np.concatenate([samples["p"] for samples in run.chunks(20_000)], axis=1)
    assert run.estimator.names == ("beta[0]", "beta[1]", "p")
    assert p.shape == (chains, run.steps) and p.size == run.result().n_seen
    assert run.steps < 20_000
    assert p.mean() == pytest.approx(1 / (TRIALS + 2), abs=0.02)
    assert_recovers(run.result(), std_error=0.02)
    assert_holds_gradients(run.estimator, unconstrained_gradient)
    assert_recovers(bridged := run.bridge(1000))
    assert bridged.bridged


def test_goes_on_from_the_users_warm_up_and_warns_at_max_steps():
    mcmc = make_mcmc(num_samples=50)
    mcmc.warmup(jax.random.key(5), Y, trials=TRIALS)
    step_size = mcmc.post_warmup_state.adapt_state.step_size
    result = make_run(mcmc, std_error=1e-9).run(100)
    assert result.n_seen == 100 and "not_reached" in codes(result)
    assert mcmc.last_state.adapt_state.step_size == step_size


@pytest.mark.parametrize(
    ("chains", "method", "key"),
    [(2, "sequential", jax.random.PRNGKey), (2, "vectorized", jax.random.key)],
)
def test_a_resumed_run_equals_one_that_was_never_stopped(tmp_path, chains, method, key):
    def started(name, max_steps):
        run = make_run(make_mcmc(None, chains, method, 50, 50), key(1), checkpoint=tmp_path / name)
        return len(list(run.chunks(max_steps)))

    assert (started("whole", 100), started("resumed", 50), started("resumed", 100)) == (2, 1, 1)
    assert Estimator.load(tmp_path / "resumed").n_seen == 100 * chains
    assert (tmp_path / "resumed").read_bytes() == (tmp_path / "whole").read_bytes()


def test_a_checkpoint_from_another_run_is_refused(tmp_path):
    path = tmp_path / "z.ckpt"
    make_run(make_mcmc(num_samples=20), checkpoint=path).run(20)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="random key"):
        make_run(make_mcmc(), jax.random.key(2), checkpoint=path)
    with pytest.raises(ValueError, match="data have changed"):
        make_run(make_mcmc(), y=Y + 0.1, checkpoint=path)
    with pytest.raises(ValueError, match="does not fit this sampler"):
        make_run(make_mcmc(infer.BarkerMH(model)), checkpoint=path)
    assert path.read_bytes() == before


def run_of(model, **options):
    return ChunkedRun(make_mcmc(infer.NUTS(model), num_samples=8000), jax.random.key(1), **options)


@pytest.mark.parametrize(
    ("kernel", "reason"),
    [
        (lambda: infer.NUTS(lambda: numpyro.sample("switch", dist.Bernoulli(0.5))), "discrete: switch"),
        (lambda: infer.NUTS(lambda: numpyro.sample("count", dist.Poisson(3.0))), "discrete: count"),
        (lambda: infer.NUTS(lambda: numpyro.sample("values", dist.Normal())), "'values': rename"),
        (lambda: infer.NUTS(potential_fn=lambda x: x**2), "no model"),
        (lambda: infer.ESS(lambda: numpyro.sample("x", dist.Normal())), "ESS does not record"),
    ],
)
def test_what_cannot_work_is_refused_before_sampling(kernel, reason):
    with pytest.raises(ValueError, match=reason):
        ChunkedRun(make_mcmc(kernel(), 4, "vectorized"), jax.random.key(1))


def test_the_users_mcmc_holds_the_last_chunk_and_runs_again_as_if_new():
    used, new = (make_mcmc(None, 2, "vectorized", 50, 50) for _ in range(2))
    *_, last = make_run(used).chunks(50)
    np.testing.assert_array_equal(used.get_samples(group_by_chain=True)["p"], last["p"])
    assert used.post_warmup_state is None
    for mcmc in (used, new):
        mcmc.run(jax.random.key(2), Y + 5, trials=TRIALS)
    np.testing.assert_array_equal(used.get_samples()["beta"], new.get_samples()["beta"])
    assert make_run(used).run(50).n_seen == 100


def test_a_warm_up_on_other_data_and_flat_prior_are_refused():
    mcmc = make_mcmc(num_warmup=10, num_samples=10)
    with pytest.raises(ValueError, match="counted twice"):
        make_run(mcmc, flat_prior=True)
    mcmc.warmup(jax.random.key(5), Y + 1, trials=TRIALS)
    with pytest.raises(ValueError, match="other data"):
        make_run(mcmc)


@pytest.mark.filterwarnings("ignore:Continuous inference poorly handles circular")
def test_angles_are_periodic_with_or_without_their_reparameterisation():
    @numpyro.handlers.reparam(config={"turning": infer.reparam.CircularReparam()})
    def angles():
        numpyro.sample("squeezed", dist.VonMises(0.5, 2.0))
        numpyro.factor("tilt", -jax.numpy.cos(numpyro.sample("turning", dist.VonMises(np.pi, 2.0))))

    run, exact = run_of(angles), np.log(special.i0(3) / special.i0(2))
    assert_recovers(run.run(8000), exact)
    assert_recovers(run.bridge(1000), exact)
    assert [("tilt" in note, "squeezed" in note) for note in run.result().notes[:2]] == [(False, True), (True, False)]
    assert run.estimator.settings.periodic == ("squeezed", "turning_unwrapped")
    assert_holds_gradients(run.estimator, lambda x: np.column_stack([-2 * np.sin(x[:, 0] - 0.5), 3 * np.sin(x[:, 1])]))


def test_divergences_are_a_warning():
    def funnel():
        numpyro.sample("x", dist.Normal(0, jax.numpy.exp(numpyro.sample("v", dist.Normal(0, 3)))))

    assert "divergences" in codes(ChunkedRun(make_mcmc(infer.NUTS(funnel)), jax.random.key(1)).run(1))


@pytest.mark.filterwarnings("ignore:Continuous inference poorly handles circular")
def test_resumes_what_the_first_release_saved(tmp_path):
    assert_resumes(numpyro_job, tmp_path)


def test_example():
    assert_prints_the_exact_evidence(run_example("numpyro_chunks.py"), std_error=0.01)

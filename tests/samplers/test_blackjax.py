import math
import sys

import numpy as np
import pytest

from streaming_arrogance import Estimator, estimate
from streaming_arrogance.adapters.blackjax import ChunkedRun, as_arrays, update
from tests.adapters.model import (
    LOG_Z,
    TRIALS,
    Y,
    assert_holds_gradients,
    assert_recovers,
    codes,
    posterior_draws,
    unconstrained_gradient,
)
from tests.adapters.released_jobs import assert_resumes, blackjax_job
from tests.adapters.scripts import assert_prints_the_exact_evidence, output_of, run_example
from tests.support import require

blackjax, jax = require("blackjax"), require("jax")
jnp, norm = jax.numpy, require("jax.scipy.stats").norm
BOUNDS = {"p": (0, 1)}


def log_density(position, y=Y):
    beta, p = position["beta"], position["p"]
    inside = norm.logpdf(beta, 0, 2).sum() + norm.logpdf(y, beta).sum() + TRIALS * jnp.log1p(-p)
    return jnp.where((p >= 0) & (p < 1), inside, -jnp.inf)


def random_walk(density=log_density):
    return blackjax.normal_random_walk(density, jnp.array([1.0, 1.0, 0.1]))


def state_of(algorithm, chains=None):
    draws = jnp.asarray(posterior_draws(0, chains) if chains else posterior_draws(0)[0])
    return (jax.vmap(algorithm.init) if chains else algorithm.init)({"beta": draws[..., :2], "p": draws[..., 2]})


def make_run(algorithm=None, chains=None, seed=1, **options):
    algorithm = algorithm or random_walk()
    return ChunkedRun(algorithm, state_of(algorithm, chains), jax.random.key(seed), **{"bounds": BOUNDS, **options})


@pytest.mark.parametrize("chains", [None, 4])
def test_stops_at_the_goal_with_the_right_evidence(chains):
    run = make_run(chains=chains, std_error=0.02)
    drawn = sum(states.logdensity.size for states in run.chunks(500_000))
    assert run.estimator.names == ("beta[0]", "beta[1]", "p")
    assert drawn == run.result().n_seen == run.steps * (chains or 1)
    assert run.steps < 500_000
    assert_recovers(run.result(), std_error=0.02)


def test_nuts_on_a_bare_array_with_the_jacobian_in_the_density():
    def unconstrained(x):
        p = jax.nn.sigmoid(x[2])
        return log_density({"beta": x[:2], "p": p}) + jnp.log(p) + jnp.log1p(-p)

    nuts = blackjax.nuts(unconstrained, step_size=0.6, inverse_mass_matrix=jnp.ones(3))
    run = ChunkedRun(nuts, nuts.init(jnp.zeros(3)), jax.random.key(1))
    assert_recovers(run.run(8000))
    assert run.estimator.names == ("x[0]", "x[1]", "x[2]")
    assert_holds_gradients(run.estimator, unconstrained_gradient)
    assert_recovers(bridged := run.bridge())
    assert bridged.bridged


def test_the_states_of_your_own_scan_feed_an_estimator():
    algorithm = random_walk()

    def step(state, key):
        return (algorithm.step(key, state)[0],) * 2

    _, states = jax.lax.scan(step, state_of(algorithm), jax.random.split(jax.random.key(1), 60_000))
    assert_recovers(estimate(*as_arrays(states), bounds=[(None, None), (None, None), (0, 1)]))


def test_a_vectors_bounds_cover_all_its_elements():
    run = make_run(bounds={"beta": (-30, None), "beta[1]": (-20, 20)})
    assert run.estimator.settings.bounds == ((-30, math.inf), (-20, 20), (-math.inf, math.inf))


@pytest.mark.parametrize("chains", [None, 3])
def test_a_resumed_run_equals_one_that_was_never_stopped(tmp_path, chains):
    make_run(chains=chains, checkpoint=tmp_path / "whole").run(2000)
    make_run(chains=chains, checkpoint=tmp_path / "resumed").run(1000)
    resumed = make_run(chains=chains, checkpoint=tmp_path / "resumed", chunk_steps=250)
    assert len(list(resumed.chunks(2000))) == 4
    assert (tmp_path / "resumed").read_bytes() == (tmp_path / "whole").read_bytes()


def test_what_is_unsaved_is_saved_when_python_exits(tmp_path):
    script = f"from {__name__} import make_run; import sys; run = make_run(checkpoint=sys.argv[1])"
    output_of(sys.executable, "-c", f"{script}; chunks = run.chunks(2000); next(chunks)", tmp_path / "z.ckpt")
    assert Estimator.load(tmp_path / "z.ckpt").n_seen == 500


def test_a_checkpoint_from_another_run_is_refused(tmp_path):
    path = tmp_path / "z.ckpt"
    make_run(checkpoint=path).run(1)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="random key"):
        make_run(seed=2, checkpoint=path)
    with pytest.raises(ValueError, match="data have changed"):
        make_run(random_walk(lambda position: log_density(position, Y + 0.1)), checkpoint=path)
    with pytest.raises(ValueError, match="other settings"):
        make_run(chains=2, checkpoint=path)
    assert path.read_bytes() == before


def test_discrete_variables_are_refused_by_name():
    algorithm = random_walk(lambda position: -(position["x"] ** 2))
    with pytest.raises(ValueError, match="discrete: model.order"):
        ChunkedRun(algorithm, algorithm.init({"x": 0.5, "model": {"order": np.int32(2)}}), jax.random.key(1))


def test_an_unadjusted_sampler_is_a_warning():
    algorithm = blackjax.mclmc(lambda x: norm.logpdf(x).sum(), L=1.0, step_size=0.5)
    with pytest.warns(RuntimeWarning, match="no accept step"):
        run = ChunkedRun(algorithm, algorithm.init(jnp.ones(3), jax.random.key(0)), jax.random.key(1))
    assert "unadjusted_sampler" in codes(run.run(1))


def standard_normal(x):
    return norm.logpdf(x).sum()


def run_of(algorithm, **options):
    return ChunkedRun(algorithm, algorithm.init(jnp.ones(2), jax.random.key(0)), jax.random.key(1), **options)


@pytest.mark.parametrize(
    "algorithm",
    [
        lambda: blackjax.elliptical_slice(standard_normal, mean=jnp.zeros(2), cov=jnp.ones(2)),
        lambda: blackjax.mgrad_gaussian(standard_normal, covariance=jnp.eye(2)),
    ],
)
def test_a_state_that_leaves_out_the_prior_is_refused(algorithm):
    with pytest.raises(ValueError, match="without the prior"):
        run_of(algorithm())


@pytest.mark.parametrize(
    "algorithm",
    [
        lambda: blackjax.hmc(standard_normal, 0.5, jnp.ones(2), 3),
        lambda: blackjax.dynamic_hmc(standard_normal, 0.5, jnp.ones(2)),
        lambda: blackjax.ghmc(standard_normal, 0.5, jnp.ones(2), 0.5, 0.2),
        lambda: blackjax.barker(standard_normal, 0.5),
        lambda: blackjax.slice_sampling(standard_normal),
        lambda: blackjax.gist_step_size(standard_normal, inverse_mass_matrix=jnp.ones(2), initial_step_size=0.5),
        lambda: blackjax.adjusted_mclmc(standard_normal, 0.5, num_integration_steps=3),
    ],
)
def test_the_exact_algorithms_are_trusted(algorithm):
    assert codes(run_of(algorithm()).result()) == ["too_few_draws"]


def test_a_laplace_approximation_is_a_warning():
    algorithm = blackjax.laplace_hmc(
        lambda latent, x: standard_normal(latent - x) + standard_normal(x), jnp.zeros(2), 0.5, jnp.ones(2), 3
    )
    with pytest.warns(RuntimeWarning, match="Laplace"):
        assert "inexact_sampler" in codes(run_of(algorithm, trust_sampler=True).result())
    with pytest.warns(RuntimeWarning, match="Laplace"):
        as_arrays(algorithm.init(jnp.ones(2)))


def test_a_kernel_of_your_own_is_a_warning_unless_vouched_for():
    mala = blackjax.mala(standard_normal, 0.5)

    def never_rejects(key, state):
        return mala.init(state.position + 0.5 * state.logdensity_grad + jax.random.normal(key, (2,))), None

    mine = blackjax.SamplingAlgorithm(mala.init, never_rejects)
    with pytest.warns(RuntimeWarning, match="trust_sampler"):
        assert "unknown_sampler" in codes(run_of(mine).result())
    assert "unknown_sampler" not in codes(run_of(mine, trust_sampler=True).result())


def test_divergences_are_counted_but_not_those_at_a_declared_wall():
    nuts = blackjax.nuts(log_density, 0.25, jnp.array([1.0, 1.0, 0.01]))

    def step(state, key):
        state, info = nuts.step(key, state)
        return state, (state, info)

    _, (states, infos) = jax.lax.scan(step, state_of(nuts), jax.random.split(jax.random.key(1), 8000))
    assert infos.is_divergent.mean() > 0.1
    declared, undeclared = Estimator(3, bounds=[None, None, (0, 1)]), Estimator(3)
    update(declared, states, infos)
    update(undeclared, states, infos)
    assert_recovers(declared.result())
    assert "divergences" in codes(undeclared.result())
    assert "divergences" in codes(run_of(blackjax.hmc(standard_normal, 3.0, jnp.ones(2), 8)).run(500))


def test_a_flat_prior_is_normalised_by_its_bounds():
    run = make_run(bounds={"p": (0, 1), "beta": (-20, 20)}, flat_prior=["beta"], chains=4, chunk_steps=5000)
    assert_recovers(run.run(10_000), LOG_Z - 2 * math.log(40))


def test_rounding_that_builds_up_in_float32_is_a_warning():
    data = np.full(3000, 1234.567)

    def cancelling(x):
        """Small, but the difference of two large terms that are rounded in different ways."""
        terms = data + 1e-3 * x[0]
        return standard_normal(x) + (jnp.log(terms).sum() * 100 - 300_000 * jnp.log(terms[0]))

    with pytest.warns(RuntimeWarning, match="float32"):
        result = run_of(blackjax.mala(cancelling, 0.8), chunk_steps=5000).run(10_000)
    assert "rounded_density" in codes(result) and abs(result.log_z) > 4 * result.std_error
    assert not jax.config.jax_enable_x64


def test_resumes_what_the_first_release_saved(tmp_path):
    assert_resumes(blackjax_job, tmp_path)


def test_example():
    assert_prints_the_exact_evidence(run_example("blackjax_scan.py"), std_error=0.01)

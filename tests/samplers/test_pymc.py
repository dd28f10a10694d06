"""These run on PyMC 5 and on PyMC 6."""

import math

import numpy as np
import pytest
from scipy import integrate, special

from streaming_arrogance import Estimator
from streaming_arrogance.adapters.pymc import EvidenceCallback
from tests.adapters.model import TRIALS, Y, assert_recovers, codes
from tests.adapters.scripts import assert_prints_the_exact_evidence, run_example
from tests.support import require

pm = require("pymc")
transforms = pm.distributions.transforms

# The samplers' own overflows and remarks are not under test.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:(pymc|pytensor|numba|numpy|arviz)")


@pytest.fixture
def model():
    with pm.Model() as model:
        beta = pm.Normal("beta", 0, 2, shape=2)
        p = pm.Uniform("p", 0, 1)
        pm.Deterministic("odds", p / (1 - p))
        pm.Normal("y", beta, 1, observed=Y)
        pm.Binomial("successes", TRIALS, p, observed=0)
        yield model


def sample(callback, draws, **options):
    # Not fork, which can deadlock once the JAX tests have run in this process.
    defaults = {"tune": 500, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False, "mp_ctx": "spawn"}
    return pm.sample(draws, callback=callback, compute_convergence_checks=False, **{**defaults, **options})


@pytest.mark.parametrize(
    ("step", "draws", "cores"),
    [
        (lambda model: None, 3000, 1),
        (lambda model: None, 3000, 2),
        (lambda model: pm.HamiltonianMC(), 4000, 1),
        (lambda model: pm.Slice(), 3000, 1),
        (lambda model: pm.Metropolis(), 15_000, 1),
        (lambda model: [pm.NUTS([model["beta"]]), pm.Metropolis([model["p"]])], 8000, 1),
    ],
    ids=["NUTS", "NUTS on two cores", "HMC", "Slice", "Metropolis", "compound"],
)
def test_recovers_the_evidence_with_any_step_method(model, step, draws, cores):
    callback = EvidenceCallback()
    sample(callback, draws, step=step(model), cores=cores)
    assert callback.estimator.names == ("beta[0]", "beta[1]", "p_interval__")
    assert callback.result().n_seen == 2 * draws
    assert_recovers(callback.result())


def test_a_population_sampler_makes_no_calls_and_is_read_afterwards(model):
    callback = EvidenceCallback()
    idata = sample(callback, 4000, step=pm.DEMetropolis(), chains=8, idata_kwargs={"include_transformed": True})
    assert "never_called" in codes(callback.result())
    callback.read(idata)
    assert_recovers(callback.result())
    with pytest.raises(ValueError, match="followed a run already"):
        callback.read(idata)
    del idata.posterior["p_interval__"]
    with pytest.raises(ValueError, match="include_transformed"):
        EvidenceCallback().read(idata)


@pytest.mark.parametrize("cores", [1, 2])
def test_stops_at_the_goal_and_pymc_returns_the_draws(model, cores, tmp_path):
    callback = EvidenceCallback(std_error=0.02, checkpoint=tmp_path / "z.ckpt")
    idata = sample(callback, 50_000, cores=cores)
    result = callback.result()
    assert_recovers(result, std_error=0.02)
    assert result.n_seen / 2 <= idata.posterior["p"].size <= result.n_seen < 50_000
    assert Estimator.load(tmp_path / "z.ckpt").result() == result


@pytest.mark.parametrize("cores", [1, 2])
def test_the_checkpoint_is_complete_at_the_end_and_never_overwritten(model, cores, tmp_path):
    sample(EvidenceCallback(checkpoint=tmp_path / "z.ckpt"), 30, tune=10, cores=cores)
    with pytest.raises(ValueError, match="another run"):
        EvidenceCallback(checkpoint=tmp_path / "z.ckpt")
    assert Estimator.load(tmp_path / "z.ckpt").n_seen == 60


def test_mistakes_in_the_set_up_are_refused(model):
    used, early = EvidenceCallback(), EvidenceCallback()
    sample(used, 5, tune=5)
    with pytest.raises(ValueError, match="followed a run already"):
        sample(used, 5, tune=5)
    with pytest.raises(ValueError, match="chains="):
        sample(EvidenceCallback(chains=1), 5, tune=5)
    pm.Normal("late")
    with pytest.raises(ValueError, match="another model"):
        sample(early, 5, tune=5)


def test_discrete_variables_are_refused_by_name(model):
    pm.Poisson("count", 3)
    pm.Bernoulli("switch", 0.5)
    with pytest.raises(ValueError, match="discrete: count, switch"):
        EvidenceCallback()


@pytest.mark.parametrize(
    "define",
    [
        lambda: pm.Normal("x", shape=2, transform=transforms.ordered, initval=[-1, 1]),
        lambda: pm.HalfNormal("x", shape=2, transform=transforms.ordered, initval=[1, 2]),
        lambda: pm.Normal("x", transform=transforms.log, initval=1),
        lambda: pm.Uniform("x", 0, 1, default_transform=transforms.Interval(0.25, 0.75)),
        lambda: pm.Flat("x"),
        lambda: pm.HalfFlat("x"),
    ],
    ids=["ordered", "chained ordered", "log of a normal", "narrower interval", "flat", "half flat"],
)
def test_an_unnormalised_prior_is_a_warning_unless_vouched_for(define):
    with pm.Model():
        define()
        with pytest.warns(RuntimeWarning, match=r"normalised=\['x'\]"):
            assert "unnormalised_prior" in codes(EvidenceCallback().result())
        assert "unnormalised_prior" not in codes(EvidenceCallback(normalised=["x"]).result())


@pytest.mark.filterwarnings("ignore:The prior does not integrate to 1")
def test_an_lkj_prior_is_a_warning_exactly_where_pymc_leaves_it_unnormalised():
    with pm.Model() as model:
        pm.LKJCorr("correlation", n=2, eta=2)
        result = EvidenceCallback().result()
    (name,), log_density = model.initial_point(), model.compile_logp()
    mass, _ = integrate.quad(lambda x: np.exp(log_density({name: np.array([x])})), -20, 20)
    assert ("unnormalised_prior" in codes(result)) == (abs(mass - 1) > 0.01)


def test_an_ordered_prior_mended_by_a_potential_integrates_to_one():
    with pm.Model():
        pm.Normal("x", shape=2, transform=transforms.ordered, initval=[-1, 1])
        pm.Potential("orderings", pm.math.constant(math.log(2)))
        callback = EvidenceCallback(normalised=["x"])
        sample(callback, 3000)
    assert_recovers(callback.result(), 0)
    assert any("orderings" in note for note in callback.result().notes)


def test_the_usual_transforms_keep_the_prior_normalised():
    with pm.Model():
        pm.Dirichlet("shares", [2, 3, 4])
        pm.ZeroSumNormal("effects", shape=3)
        pm.TruncatedNormal("cut", 0, 1, lower=-1, upper=2)
        pm.Gamma("rate", 3, 1, default_transform=transforms.log_exp_m1)
        callback = EvidenceCallback()
        sample(callback, 4000)
    assert callback.estimator.ndim == 6
    assert_recovers(callback.result(), 0)


def test_an_angle_is_counted_over_one_turn():
    with pm.Model():
        angle = pm.VonMises("angle", 0, 0.5)
        pm.Potential("tilt", pm.math.cos(angle))
        callback = EvidenceCallback()
        sample(callback, 4000)
    assert_recovers(callback.result(), np.log(special.i0(1.5) / special.i0(0.5)))


def test_example():
    assert_prints_the_exact_evidence(run_example("pymc_callback.py"), std_error=0.02)

"""The readers on what PyMC, ArviZ, Cobaya and GetDist really produce."""

import random

import numpy as np
import pytest
from scipy import stats

from streaming_arrogance.readers import read
from tests.readers.model import gaussian
from tests.readers.probe import assert_right, probe
from tests.support import require

BOUNDS = {"tau": (0, None), "loss": (None, 3), "p": (2, 7)}
PARAMS = ["m", "tau", "loss", "p"]
# Only m meets the data, and the other priors integrate to one.
DATA = np.array([[0.3, -1.2], [2.0, 0.7]])
LOG_Z = stats.norm(0, 2**0.5).logpdf(DATA).sum()


@pytest.fixture(scope="module")
def fit():
    pm = require("pymc")
    with pm.Model():
        m = pm.Normal("m", shape=(2, 2))
        tau = pm.Gamma("tau", 6, 2)
        pm.TruncatedNormal("loss", 0, 1, upper=3)
        pm.Triangular("p", lower=2, c=4, upper=7)
        pm.Deterministic("width", tau**-0.5)
        pm.Normal("y", m, 1, observed=DATA)
        options = {"idata_kwargs": {"include_transformed": True}, "compute_convergence_checks": False}
        data = pm.sample(2000, tune=400, chains=2, cores=1, random_seed=0, progressbar=False, **options)
        pm.compute_log_likelihood(data, progressbar=False)
        pm.stats.compute_log_prior(data, progressbar=False)
    return data


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"params": PARAMS, "bounds": BOUNDS, "jacobian": True},
        {"log_prob": "log_likelihood+log_prior", "bounds": BOUNDS},
    ],
)
def test_pymc_in_memory(fit, options):
    assert_right(read(fit, **options).result(), LOG_Z)


def test_a_saved_file_reads_as_the_object_does(fit, tmp_path):
    pytest.importorskip("h5netcdf", reason="ArviZ needs a netCDF engine to write a file")
    fit.to_netcdf(str(tmp_path / "fit.nc"))
    assert read(tmp_path / "fit.nc").result().log_z == read(fit).result().log_z


def test_emcee_converted_by_arviz():
    az, emcee = require("arviz"), require("emcee")
    sampler = emcee.EnsembleSampler(16, 2, lambda x: -(x**2).sum(1) / 2, vectorize=True)
    start = emcee.State(
        np.random.default_rng(0).normal(size=(16, 2)), random_state=np.random.RandomState(0).get_state()
    )
    sampler.run_mcmc(start, 400, thin_by=8)
    assert_right(read(az.from_emcee(sampler, var_names=["a", "b"])).result(), np.log(2 * np.pi))


@pytest.mark.parametrize("temperature", [1, 2])
def test_cobaya_and_its_chain_saved_again_by_getdist(tmp_path, temperature):
    cobaya, getdist = require("cobaya"), require("getdist")
    info = {
        "likelihood": {"toy": "lambda a, s: stats.norm.logpdf(a, 1, 0.5)"},
        "params": {
            "a": {"prior": {"min": -10, "max": 10}, "ref": 1, "proposal": 0.5, "periodic": True},
            "s": {"prior": {"dist": "gamma", "a": 5, "scale": 1}, "ref": 4, "proposal": 2},
            "root": {"derived": "lambda s: s**0.5"},
        },
        "sampler": {"mcmc": {"max_samples": 5000, "Rminus1_stop": 1e-9, "seed": 1, "temperature": temperature}},
        "output": str(tmp_path / "run"),
    }
    cobaya.run(info)
    samples = getdist.loadMCSamples(str(tmp_path / "run"), no_cache=True)
    samples.saveAsText(str(tmp_path / "again"))
    for source in (tmp_path / "run", tmp_path / "again", samples):
        estimator = read(source)
        assert estimator.settings.periodic == ("a",)
        assert estimator.settings.bounds == ((-10, 10), (0, np.inf))
        assert_right(estimator.result(), -np.log(20))


def test_mcsamples_made_by_hand():
    getdist = require("getdist")
    chains = [gaussian(seed=seed, log_z=0) for seed in range(2)]
    samples = getdist.MCSamples(
        samples=[np.column_stack([chain["a"], chain["b"], chain["a"] ** 2]) for chain in chains],
        loglikes=[-chain["log_prob"] for chain in chains],
        names=["a", "b", "square*"],
        ranges={"a": (-5, 5), "b": (-20, 20)},
    )
    assert [warning.code for warning in read(samples).result().warnings] == ["unnormalised_prior"]
    estimator = read(samples, flat_prior=True)
    assert (estimator.names, estimator.nchains) == (("a", "b"), 2)
    assert_right(estimator.result(), -np.log(400))
    with pytest.raises(ValueError, match="loglikes"):
        read(getdist.MCSamples(samples=chains[0]["a"], names=["a"]))


def test_zeus_saving_its_progress(tmp_path):
    zeus = require("zeus")
    np.random.seed(0)
    random.seed(0)
    sampler = zeus.EnsembleSampler(8, 2, lambda x: -(x**2).sum(1) / 2, vectorize=True, verbose=False)
    saving = zeus.callbacks.SaveProgressCallback(str(tmp_path / "run.h5"))
    sampler.run_mcmc(np.random.normal(size=(8, 2)), 600, callbacks=saving, progress=False)
    assert_right(read(tmp_path / "run.h5").result(), np.log(2 * np.pi))


def test_nutpies_gradients_and_its_inexact_sampler(tmp_path):
    pm, nutpie = require("pymc"), require("nutpie")
    with pm.Model() as model:
        pm.Gamma("b_sd", 6, 2)
        pm.Normal("b", [1, -3], 2)
    compiled = nutpie.compile_pymc_model(model)
    options = {"draws": 1000, "chains": 2, "cores": 1, "seed": 1, "store_gradient": True, "progress_bar": False}

    nutpie.sample(compiled, store_unconstrained=True, **options).to_netcdf(tmp_path / "whole.nc")
    found = probe(tmp_path / "whole.nc")
    np.testing.assert_allclose(found.gradient[:, 0], 6 - 2 * np.exp(found.draws[:, 0]), atol=1e-9)
    assert_right(read(tmp_path / "whole.nc").result(), 0)

    nutpie.sample(compiled, **options).to_netcdf(tmp_path / "plain.nc")
    found = probe(tmp_path / "plain.nc", params=("b", "b_sd"), bounds={"b_sd": (0, None)}, jacobian=True)
    exact = np.column_stack([([1, -3] - found.draws[:, :2]) / 4, 5 / found.draws[:, 2] - 2])
    np.testing.assert_allclose(found.gradient, exact, atol=1e-9)

    unadjusted = nutpie.sample(compiled, sampler="mclmc", store_unconstrained=True, **options)
    assert read(unadjusted).result().warnings[0].code == "unknown_sampler"

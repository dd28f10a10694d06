import math

import numpy as np
import pytest
from scipy import special

from streaming_arrogance import Estimator
from streaming_arrogance.adapters.cobaya import EvidenceCallback
from tests.adapters.model import TRIALS, Y, assert_recovers, codes
from tests.adapters.released_jobs import assert_resumes, cobaya_job
from tests.adapters.scripts import assert_prints_the_exact_evidence, run_example
from tests.support import require

cobaya = require("cobaya")


def log_likelihood(a, b, p):
    return -0.5 * ((Y[0] - a) ** 2 + (Y[1] - b) ** 2) - math.log(2 * math.pi) + TRIALS * math.log1p(-p)


def info_for(callback, max_samples, **mcmc):
    normal = {"prior": {"dist": "norm", "loc": 0, "scale": 2}, "proposal": 1}
    return {
        "likelihood": {"data": log_likelihood},
        "params": {
            "a": normal,
            "total": {"derived": "lambda a, b: a + b"},
            "b": normal,
            "p": {"prior": {"min": 0, "max": 1}, "proposal": 0.1},
        },
        "sampler": {
            "mcmc": {"callback_function": callback, "max_samples": max_samples, "Rminus1_stop": 0, "seed": 1, **mcmc}
        },
        "debug": 40,
    }


def run(callback, max_samples, output=None, resume=False, **mcmc):
    return cobaya.run(info_for(callback, max_samples, **mcmc), output=output and str(output), resume=resume)[1]


def test_stops_at_the_goal_with_the_right_evidence():
    callback = EvidenceCallback(std_error=0.03)
    sampler = run(callback, 60_000)
    assert callback.estimator.n_seen == sampler.n() < 60_000
    assert_recovers(callback.result(), std_error=0.03)


def test_takes_names_bounds_weights_and_the_rows_after_the_last_call():
    callback = EvidenceCallback(bounds={"a": (-50, None)})
    assert callback.result().n_seen == 0
    table = run(callback, 350, callback_every=100).collection.data
    expected = Estimator(3, names=["a", "b", "p"], bounds={"a": (-50, None), "p": (0, 1)})
    expected.update(table[["a", "b", "p"]].to_numpy(), -table["minuslogpost"].to_numpy(), weights=table["weight"])
    assert callback.result().n_seen == 350
    assert callback.estimator.to_bytes() == expected.to_bytes()


def test_a_run_shorter_than_the_first_call_can_still_be_read():
    callback = EvidenceCallback()
    sampler = run(callback, 20, callback_every=100)
    with pytest.raises(RuntimeError, match="callback_every"):
        callback.estimator.history()
    callback(sampler)
    assert callback.result().n_seen == 20


def test_a_tempered_run_is_refused():
    with pytest.raises(ValueError, match="temperature 2"):
        run(EvidenceCallback(), 200, temperature=2)


def test_external_priors_get_a_note():
    callback = EvidenceCallback()
    cobaya.run({**info_for(callback, 150), "prior": {"ring": "lambda a, b: -abs(a - b)"}})
    assert any("ring" in note for note in callback.result().notes)


def test_a_callback_follows_one_run():
    callback = EvidenceCallback()
    run(callback, 150)
    with pytest.raises(ValueError, match="followed a run already"):
        run(callback, 150)


@pytest.mark.parametrize("rows_lost", [0, 100])
def test_resumes_along_with_cobaya(tmp_path, rows_lost):
    checkpoint, chain = tmp_path / "z.ckpt", tmp_path / "run.1.txt"
    first = EvidenceCallback(checkpoint=checkpoint)
    run(first, 350, tmp_path / "run", callback_every=50)
    first.estimator.metadata["mark"] = "kept"
    first.estimator.save(checkpoint)
    lines = chain.read_text().splitlines(keepends=True)
    chain.write_text("".join(lines[: len(lines) - rows_lost]))

    second = EvidenceCallback(checkpoint=checkpoint)
    run(second, 520, tmp_path / "run", resume=True, callback_every=50)
    assert second.result().n_seen == len(np.loadtxt(chain)) == Estimator.load(checkpoint).n_seen == 520
    assert ("mark" in second.estimator.metadata) == (rows_lost == 0)

    before = checkpoint.read_bytes()
    with pytest.raises(ValueError, match="another run"):
        run(EvidenceCallback(checkpoint=checkpoint), 200, tmp_path / "other", seed=2)
    assert checkpoint.read_bytes() == before


def test_a_finished_job_run_again_gives_its_evidence_unless_the_model_has_changed(tmp_path, monkeypatch):
    first, again = EvidenceCallback(), EvidenceCallback()
    run(first, 150, tmp_path / "run")
    run(again, 150, tmp_path / "run", resume=True)
    assert again.result().n_seen == first.result().n_seen == 150
    monkeypatch.setattr(f"{__name__}.TRIALS", 5 * TRIALS)
    with pytest.raises(ValueError, match="another model"):
        run(EvidenceCallback(), 300, tmp_path / "run", resume=True)
    assert len(np.loadtxt(tmp_path / "run.1.txt")) == 150


def phase_run(callback, max_samples, low, **mcmc):
    likelihood = {
        "slow": {"external": "lambda a: 0 * a", "speed": 1},
        "fast": {"external": "lambda phase: 4 * np.cos(phase)", "speed": 20},
    }
    params = {
        "a": {"prior": {"dist": "norm", "loc": 0, "scale": 1}, "proposal": 1},
        "phase": {"prior": {"min": low, "max": low + math.tau}, "periodic": True, "proposal": 0.5},
    }
    info = info_for(callback, max_samples, measure_speeds=False, oversample_power=0.4 * len(mcmc), **mcmc)
    cobaya.run({**info, "likelihood": likelihood, "params": params})


def test_a_periodic_parameter_may_peak_at_its_ends_and_the_run_can_be_bridged():
    callback = EvidenceCallback()
    phase_run(callback, 3000, 0)
    assert callback.estimator.settings.periodic == ("phase",)
    assert_recovers(callback.result(), math.log(special.i0(4)))
    assert_recovers(bridged := callback.bridge(1000), math.log(special.i0(4)))
    assert bridged.bridged


@pytest.mark.filterwarnings("ignore:Cobaya's dragging")
@pytest.mark.parametrize(("low", "is_exact"), [(0, False), (-math.pi, True)])
def test_dragging_a_periodic_parameter_is_exact_only_on_a_range_about_zero(low, is_exact):
    callback = EvidenceCallback()
    phase_run(callback, 10, low, drag=True, callback_every=5)
    assert ("inexact_sampler" not in codes(callback.result())) == is_exact


def test_flat_prior_is_refused_and_no_call_is_a_warning():
    with pytest.raises(ValueError, match="counted twice"):
        EvidenceCallback(flat_prior=True)
    assert "never_called" in codes(EvidenceCallback(flat_prior=False).result())


def test_resumes_what_the_first_release_saved(tmp_path):
    assert_resumes(cobaya_job, tmp_path)


def test_example():
    assert_prints_the_exact_evidence(run_example("cobaya_callback.py"), std_error=0.02)

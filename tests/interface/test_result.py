import dataclasses
import json
import re

import numpy as np
import pytest
from scipy import stats

from streaming_arrogance import Estimator
from streaming_arrogance.result import with_warning
from streaming_arrogance.stopping import StoppingRule
from tests import runs


@pytest.fixture(scope="module")
def estimator():
    return runs.gaussian(0).fed()


def test_prints_as_a_person_would_write_it(estimator):
    text = str(estimator.result())
    assert re.match(r"log Z = -(39\.99\d+|40\.00\d+) ± 0\.00\d+\n", text)
    assert "every constant" in text
    assert "no estimate yet" in str(Estimator(2).result())


def test_trouble_shows_however_it_is_printed_and_text_stays_text(estimator):
    result = with_warning(estimator.result(), "mine", "<b>\x1b[2J")
    for text in (str(result), repr(result), f"{result}", result._repr_html_()):
        assert "UNRELIABLE" in text.splitlines()[0]
        assert "\x1b" not in text
    assert "<b>" not in result._repr_html_()


def test_is_frozen_and_converts_to_plain_json(estimator):
    for result in (estimator.result(), Estimator(2).result()):
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.log_z = 0
    assert result.to_dict()["log_z"] is None


def test_the_interval_is_students_at_the_level_asked(estimator):
    result = estimator.result(level=0.8)
    law = stats.t(result.diagnostics.degrees_of_freedom, result.log_z, result.std_error)
    assert result.interval == pytest.approx(law.interval(0.8), abs=1e-9)
    with pytest.raises(ValueError, match="level"):
        estimator.result(level=95)


def test_draws_needed_at_its_edges(estimator):
    assert estimator.result().draws_needed(1.0) == 0
    assert estimator.result().draws_needed(1e-300) > 10**100
    assert Estimator(2).result().draws_needed(0.1) is None
    with pytest.raises(ValueError, match="std_error"):
        estimator.result().draws_needed(0)


def feed_until(estimator, run, rule):
    for start in range(estimator.n_seen // estimator.nchains, len(run.x), 20):
        estimator.update(run.x[start : start + 20], run.log_prob[start : start + 20])
        if rule.reached(estimator):
            return estimator.result()
    raise AssertionError("the run was too short")


@pytest.mark.parametrize(("method", "memory"), [("auto", 0.0), ("auto", 0.8), ("histogram", 0.5)])
def test_draws_needed_is_within_a_factor_of_three(method, memory):
    run = runs.gaussian(1, 20_000, ndim=2, memory=memory)
    estimator = run.estimator(method=method)
    early = feed_until(estimator, run, StoppingRule(1.0))
    taken = feed_until(estimator, run, StoppingRule(early.std_error / 4)).n_seen - early.n_seen
    assert taken / 3 < early.draws_needed(early.std_error / 4) < 3 * taken


def test_intervals_cover_after_stopping():
    made = (runs.gaussian(seed, 3000, ndim=2, memory=0.5) for seed in range(30))
    results = [feed_until(run.estimator(), run, StoppingRule(0.003)) for run in made]
    assert all(result.reliable and result.std_error <= 0.003 for result in results)
    assert sum(result.interval[0] <= -40 <= result.interval[1] for result in results) >= stats.binom.ppf(
        0.002, 30, 0.95
    )


def test_the_rule_does_not_stop_on_a_precise_but_unreliable_result(estimator):
    result = estimator.result()
    assert StoppingRule(0.1).verdict(result) == result
    assert not StoppingRule(0.1).is_met_by(with_warning(result, "mine", "Do this."))
    assert f"{result.draws_needed(1e-5):,} more" in runs.message(StoppingRule(1e-5).verdict(result), "not_reached")
    with pytest.raises(ValueError, match="std_error"):
        StoppingRule(np.nan)

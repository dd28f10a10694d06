"""Estimators in different threads, and the caller's own NumPy settings, leave one another alone."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from streaming_arrogance import Estimator, assessment, estimate

PATIENCE = 60


def normal_run(steps):
    draws = np.random.default_rng(0).normal(size=(steps, 2))
    return draws, -0.5 * (draws**2).sum(axis=1)


def test_overlapping_threads_keep_their_own_numpy_error_settings(monkeypatch):
    both_inside, current_ledger = threading.Barrier(2, timeout=PATIENCE), assessment.current_ledger

    def after_meeting(state):
        both_inside.wait()
        return current_ledger(state)

    def settings_after_a_result(setting):
        with np.errstate(all=setting):
            Estimator(2).result()
            return set(np.geterr().values())

    monkeypatch.setattr(assessment, "current_ledger", after_meeting)
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(settings_after_a_result, ["raise", "ignore"])) == [{"raise"}, {"ignore"}]


def test_threads_get_the_result_of_a_lone_run():
    draws, log_prob = normal_run(3000)
    with ThreadPoolExecutor(3) as threads:
        results = list(threads.map(estimate, [draws] * 3, [log_prob] * 3))
    assert results == [estimate(draws, log_prob)] * 3

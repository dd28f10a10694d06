"""Estimators in different threads, and the caller's own NumPy settings, leave one another alone."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from streaming_arrogance import Estimator, estimate
from streaming_arrogance.diagnostics import verdict
from streaming_arrogance.targets.selection import choice

PATIENCE = 60


def normal_run(steps):
    draws = np.random.default_rng(0).normal(size=(steps, 2))
    return draws, -0.5 * (draws**2).sum(axis=1)


def test_overlapping_threads_keep_their_own_numpy_error_settings(monkeypatch):
    both_inside, current_ledger = threading.Barrier(2, timeout=PATIENCE), verdict.current_ledger

    def after_meeting(state):
        both_inside.wait()
        return current_ledger(state)

    def settings_after_a_result(setting):
        with np.errstate(all=setting):
            Estimator(2).result()
            return set(np.geterr().values())

    monkeypatch.setattr(verdict, "current_ledger", after_meeting)
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(settings_after_a_result, ["raise", "ignore"])) == [{"raise"}, {"ignore"}]


def test_threads_get_the_result_of_a_lone_run():
    draws, log_prob = normal_run(3000)
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(3) as threads:
        results = list(threads.map(estimate, [draws] * 3, [log_prob] * 3))
    assert results == [estimate(draws, log_prob)] * 3


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_fits_use_one_blas_thread_and_the_caller_keeps_its_own(monkeypatch):
    during, fit_gaussian = set(), choice.fit_gaussian
    monkeypatch.setattr(choice, "fit_gaussian", lambda sample: during.update(blas_threads()) or fit_gaussian(sample))
    draws, log_prob = normal_run(1000)
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        estimate(draws, log_prob)
        assert (during, blas_threads()) == ({1}, before)
    before = blas_threads()
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(estimate, [draws] * 6, [log_prob] * 6))
    assert blas_threads() == before

import os
import signal
import sys
import threading

import emcee
import pytest

from streaming_arrogance import Estimator
from streaming_arrogance.adapters.emcee import track
from streaming_arrogance.adapters.signals import save_on_signals
from tests.adapters.ensembles import assert_counted_once, hdf_sampler, make_sampler, start
from tests.adapters.model import BOUNDS, WALKERS, log_prob
from tests.adapters.processes import PATIENCE, exit_code_of


def saved_steps(folder):
    return Estimator.load(folder / "z.ckpt").n_seen // WALKERS


def follow(sampler, folder):
    return track(sampler, bounds=BOUNDS, checkpoint=folder / "z.ckpt", checkpoint_every=1e6)


def signalled_while_storing(folder, number):
    """A sampler that gets a signal just as it sets about storing its fifth step."""

    class Backend(emcee.backends.HDFBackend):
        def save_step(self, state, accepted):
            if self.iteration == 4:
                signal.raise_signal(number)
            super().save_step(state, accepted)

    sampler = make_sampler(Backend(str(folder / "chain.h5")))
    follow(sampler, folder)
    return sampler


def terminated_while_storing(folder):
    save_on_signals()
    signalled_while_storing(folder, signal.SIGTERM).run_mcmc(start(), 20)


def test_sigterm_lets_the_step_be_stored_then_saves_and_ends_the_process(tmp_path):
    assert exit_code_of(terminated_while_storing, tmp_path) == -signal.SIGTERM
    assert saved_steps(tmp_path) == 5
    assert_counted_once(Estimator.load(tmp_path / "z.ckpt"), hdf_sampler(tmp_path / "chain.h5"))


def terminated_in_a_slow_likelihood(folder):
    def density(theta):
        if sampler.iteration == 6:
            signal.raise_signal(signal.SIGTERM)
            sys.exit("the signal was left waiting for the likelihood")
        return log_prob(theta)

    sampler = make_sampler(density=density)
    follow(sampler, folder)
    save_on_signals()
    sampler.run_mcmc(start(), 20)


def test_sigterm_does_not_wait_for_the_likelihood(tmp_path):
    assert exit_code_of(terminated_in_a_slow_likelihood, tmp_path) == -signal.SIGTERM
    assert saved_steps(tmp_path) == 6


def test_sigusr1_saves_and_sampling_goes_on(tmp_path):
    sampler = signalled_while_storing(tmp_path, signal.SIGUSR1)
    with save_on_signals():
        saved = [saved_steps(tmp_path) for _ in sampler.sample(start(), iterations=7)]
    assert saved == [0, 0, 0, 0, 5, 5, 5]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_the_users_handler_runs_once_after_the_save_and_is_put_back(tmp_path, number):
    calls = []

    def handler(received, frame):
        calls.append((received, saved_steps(tmp_path)))

    original = signal.signal(number, handler)
    try:
        sampler = signalled_while_storing(tmp_path, number)
        assert signal.getsignal(number) is handler
        with save_on_signals(), save_on_signals():
            sampler.run_mcmc(start(), 7)
        assert signal.getsignal(number) is handler
    finally:
        signal.signal(number, original)
    assert calls == [(number, 5)]


def test_a_sampler_in_another_thread_is_saved_only_between_steps(tmp_path):
    sampler = make_sampler()
    follow(sampler, tmp_path)
    worker = threading.Thread(target=sampler.run_mcmc, args=(start(), 500))
    with save_on_signals():
        worker.start()
        while worker.is_alive():
            signal.raise_signal(signal.SIGUSR1)
            saved = Estimator.load(tmp_path / "z.ckpt")
            assert saved.n_seen == saved.metadata.get("steps", 0) * WALKERS
    worker.join(PATIENCE)
    assert_counted_once(Estimator.load(tmp_path / "z.ckpt"), sampler)


def forks_a_worker_that_is_terminated(folder):
    sampler = make_sampler()
    follow(sampler, folder)
    save_on_signals()
    for _ in sampler.sample(start(), iterations=3):
        if (worker := os.fork()) == 0:
            signal.raise_signal(signal.SIGTERM)
            os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1]) == -signal.SIGTERM
        assert saved_steps(folder) == 0


def test_a_forked_worker_does_not_write_its_parents_checkpoint(tmp_path):
    assert exit_code_of(forks_a_worker_that_is_terminated, tmp_path) == 0

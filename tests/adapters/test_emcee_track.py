import copy
import multiprocessing
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import emcee
import numpy as np
import pytest

from streaming_arrogance import Estimator
from streaming_arrogance.adapters.emcee import track
from tests.adapters.ensembles import assert_counted_once, hdf_sampler, make_sampler, start
from tests.adapters.model import BOUNDS, WALKERS, assert_recovers, codes, log_prob


def tracked(sampler=None, **options):
    sampler = sampler or make_sampler()
    return sampler, track(sampler, **{"bounds": BOUNDS, **options})


def fail_next_update(monkeypatch, exception):
    real_update, calls = Estimator.update, iter(range(1, 10**6))

    def update(self, *args, **kwargs):
        if next(calls) == 1:
            raise exception
        real_update(self, *args, **kwargs)

    monkeypatch.setattr(Estimator, "update", update)


def test_recovers_the_evidence_and_equals_reading_the_chain_afterwards():
    sampler, estimator = tracked()
    sampler.run_mcmc(start(), 3000)
    assert_recovers(estimator.result())
    assert_counted_once(estimator, sampler)


def test_does_not_change_the_chain():
    plain, (sampler, _) = make_sampler(), tracked()
    plain.run_mcmc(start(), 400)
    sampler.run_mcmc(start(), 400)
    np.testing.assert_array_equal(sampler.get_chain(), plain.get_chain())
    np.testing.assert_array_equal(sampler.acceptance_fraction, plain.acceptance_fraction)


def test_is_up_to_date_inside_a_sample_loop():
    sampler, estimator = tracked()
    seen = [estimator.n_seen for _ in sampler.sample(start(), iterations=3, thin_by=4)]
    assert seen == [WALKERS, 2 * WALKERS, 3 * WALKERS]
    assert_counted_once(estimator, sampler)


@pytest.mark.parametrize(
    "rows_in",
    [
        lambda estimator: estimator.result().n_seen,
        lambda estimator: estimator.history()[-1].n_seen,
        lambda estimator: Estimator.from_bytes(estimator.to_bytes()).n_seen,
        lambda estimator: estimator.bridge(lambda x: 0.0).n_seen,
    ],
)
def test_every_way_of_reading_sees_the_latest_step(rows_in):
    sampler, estimator = tracked()
    assert [rows_in(estimator) for _ in sampler.sample(start(), iterations=2)] == [WALKERS, 2 * WALKERS]


def test_a_thread_that_watches_the_run_counts_no_step_twice():
    sampler, estimator = tracked()
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(sampler.run_mcmc, start(), 600)
        while not run.done():
            assert estimator.n_seen <= sampler.iteration * WALKERS
        run.result()
    assert_counted_once(estimator, sampler)


def test_the_old_thin_argument_counts_only_stored_steps():
    sampler, estimator = tracked()
    with pytest.warns(DeprecationWarning):
        sampler.run_mcmc(start(), 40, thin=4)
    assert sampler.iteration == 10
    assert_counted_once(estimator, sampler)


class ListBackend(emcee.backends.Backend):
    """A user's own backend, with no `chain` array."""

    def reset(self, nwalkers, ndim):
        self.nwalkers, self.ndim, self.iteration, self.initialized = nwalkers, ndim, 0, True
        self.rows = {"chain": [], "log_prob": []}

    def grow(self, ngrow, blobs):
        pass

    def save_step(self, state, accepted):
        self.rows["chain"].append(state.coords.copy())
        self.rows["log_prob"].append(state.log_prob.copy())
        self.iteration += 1

    def get_value(self, name, flat=False, thin=1, discard=0):
        return np.array(self.rows[name][discard:])


@pytest.mark.parametrize(
    "backend",
    [
        lambda path: emcee.backends.Backend(),
        lambda path: emcee.backends.Backend(dtype=np.float32),
        lambda path: emcee.backends.HDFBackend(path, name="other"),
        lambda path: emcee.backends.HDFBackend(path, dtype=np.float32),
        lambda path: ListBackend(),
    ],
    ids=["memory", "memory float32", "hdf", "hdf float32", "custom"],
)
def test_reads_stored_steps_first_and_then_follows(backend, tmp_path):
    sampler = make_sampler(backend(str(tmp_path / "chain.h5")))
    sampler.run_mcmc(start(), 12)
    _, estimator = tracked(sampler)
    assert estimator.n_seen == 12 * WALKERS
    sampler.run_mcmc(None, 9)
    assert_counted_once(estimator, sampler)


def test_steps_that_were_allocated_but_not_run_are_not_read(tmp_path):
    sampler = hdf_sampler(tmp_path / "chain.h5")
    next(sampler.sample(start(), iterations=50))
    assert tracked(sampler)[1].n_seen == WALKERS


def log_prob_with_blobs(theta):
    return log_prob(theta), theta[0] ** 2, 7.0


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_blobs_and_a_process_pool():
    with multiprocessing.get_context("fork").Pool(2) as pool:
        sampler, estimator = tracked(make_sampler(density=log_prob_with_blobs, vectorize=False, pool=pool))
        sampler.run_mcmc(start(), 15)
    assert sampler.get_blobs().shape == (15, WALKERS, 2)
    assert_counted_once(estimator, sampler)


@pytest.mark.parametrize(
    ("parameter_names", "expected"),
    [(["a", "b", "p"], ("a", "b", "p")), ({"p": 2, "beta": [1, 0]}, ("beta[1]", "beta[0]", "p"))],
)
def test_takes_its_names_from_the_sampler(parameter_names, expected):
    sampler = make_sampler(vectorize=False, parameter_names=parameter_names)
    estimator = track(sampler, bounds={"p": (0, 1)})
    assert estimator.names == expected
    assert estimator.settings.bounds[2] == (0, 1)
    assert track(sampler, names=["u", "v", "w"]).names == ("u", "v", "w")


def test_two_samplers_do_not_feed_each_other():
    (first, of_first), (second, of_second) = tracked(), tracked()
    first.run_mcmc(start(1), 10)
    second.run_mcmc(start(2), 20)
    make_sampler().run_mcmc(start(3), 5)
    assert_counted_once(of_first, first)
    assert_counted_once(of_second, second)


def test_tracking_twice_gives_two_estimators_that_each_count_once():
    sampler, first = tracked()
    sampler.run_mcmc(start(), 10)
    _, second = tracked(sampler, method="histogram")
    sampler.run_mcmc(None, 10)
    assert_counted_once(first, sampler)
    assert_counted_once(second, sampler, method="histogram")


def test_follows_a_second_sampler_on_the_same_backend():
    sampler, estimator = tracked()
    state = sampler.run_mcmc(start(), 10)
    make_sampler(sampler.backend, moves=emcee.moves.DEMove()).run_mcmc(state, 10)
    assert_counted_once(estimator, sampler)


def test_notices_steps_added_through_another_handle_on_the_file(tmp_path):
    sampler, estimator = tracked(hdf_sampler(tmp_path / "chain.h5"))
    sampler.run_mcmc(start(), 5)
    state = hdf_sampler(tmp_path / "chain.h5").run_mcmc(None, 5)
    sampler.run_mcmc(state, 5)
    assert_counted_once(estimator, sampler)


def test_moves_to_a_backend_that_replaces_the_first():
    sampler, estimator = tracked()
    state, old = sampler.run_mcmc(start(), 10), sampler.backend
    sampler.backend = make_sampler().backend
    sampler.run_mcmc(state, 7)
    make_sampler(old).run_mcmc(state, 3)
    assert_counted_once(estimator, sampler)


@pytest.mark.parametrize("duplicate", [lambda value: pickle.loads(pickle.dumps(value)), copy.deepcopy])
def test_a_copy_of_the_sampler_or_backend_runs_untracked(duplicate):
    sampler, estimator = tracked()
    tracked(sampler)
    state = sampler.run_mcmc(start(), 10)
    for twin in (duplicate(sampler), make_sampler(duplicate(sampler.backend))):
        twin.run_mcmc(state, 5)
        assert twin.iteration == 15
        twin.reset()
    sampler.run_mcmc(None, 1)
    assert sampler.iteration == 11
    assert_counted_once(estimator, sampler)


def test_a_pickled_sampler_loads_without_this_library():
    assert b"streaming_arrogance" not in pickle.dumps(tracked()[0])


def test_reset_after_burn_in_empties_the_estimator():
    sampler, estimator = tracked()
    state = sampler.run_mcmc(start(), 30)
    sampler.reset()
    assert estimator.n_seen == 0
    sampler.run_mcmc(state, 20)
    assert_counted_once(estimator, sampler)


def test_unstored_steps_are_not_counted_and_the_user_is_told():
    sampler, estimator = tracked()
    with pytest.warns(RuntimeWarning, match="store=False"):
        state = sampler.run_mcmc(start(), 30, store=False)
    sampler.run_mcmc(state, 20)
    assert_counted_once(estimator, sampler)


@pytest.mark.filterwarnings("ignore:invalid value encountered:RuntimeWarning:emcee")
def test_walkers_that_start_at_minus_infinity_are_ordinary(recwarn):
    state = start()
    state.coords[:5, 2] = -0.1
    sampler, estimator = tracked()
    sampler.run_mcmc(state, 3000)
    assert np.isneginf(sampler.get_log_prob()[0]).any()
    assert_recovers(estimator.result())
    assert_counted_once(estimator, sampler)
    assert not [warning for warning in recwarn if warning.filename == "streaming_arrogance"]


def test_wrong_bounds_warn_once_and_leave_the_run_alone():
    wrong = {"x2": (0, 0.3)}
    sampler, estimator = tracked(bounds=wrong)
    with pytest.warns(RuntimeWarning, match="x2") as caught:
        sampler.run_mcmc(start(), 400)
    assert len(caught) == 1
    assert estimator.n_seen == 400 * WALKERS
    assert "refused_draws" in codes(estimator.result())
    with pytest.warns(RuntimeWarning):
        assert track(sampler, bounds=wrong).result() == estimator.result()


def test_a_failure_inside_the_estimator_does_not_end_the_run_even_when_warnings_raise(monkeypatch, capsys):
    sampler, estimator = tracked()
    fail_next_update(monkeypatch, MemoryError("no room"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sampler.run_mcmc(start(), 20)
    assert sampler.iteration == 20
    assert "estimator_failed" in codes(estimator.result())
    assert "MemoryError: no room" in capsys.readouterr().err


def test_ctrl_c_inside_the_estimator_gets_through_and_is_mended_by_the_next_run(monkeypatch):
    sampler, estimator = tracked()
    fail_next_update(monkeypatch, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        sampler.run_mcmc(start(), 20)
    assert "interrupted" in codes(estimator.result())
    sampler.run_mcmc(sampler.get_last_sample(), 20)
    assert_counted_once(estimator, sampler)


def test_bad_options_are_refused_before_anything_is_hooked():
    sampler = make_sampler()
    with pytest.raises(ValueError, match="bounds"):
        track(sampler, bounds=[(0, 1)])
    assert "sample" not in vars(sampler)

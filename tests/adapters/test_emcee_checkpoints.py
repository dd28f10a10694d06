import os
import resource
import shutil
import time
from contextlib import contextmanager

import h5py
import pytest

from streaming_arrogance import Estimator
from streaming_arrogance.adapters.emcee import open_backend, track
from tests.adapters.ensembles import assert_counted_once, hdf_sampler, make_sampler, read_in_one_go, start
from tests.adapters.model import BOUNDS, WALKERS


class Job:
    """One script and its two files. `begin` is what the script does each time it is started."""

    def __init__(self, folder):
        self.chain, self.checkpoint = folder / "chain.h5", folder / "z.ckpt"

    def begin(self, sampler=None, **options):
        self.sampler = sampler or hdf_sampler(self.chain)
        self.estimator = track(self.sampler, **{"bounds": BOUNDS, "checkpoint": self.checkpoint, **options})
        return self

    def run(self, steps):
        self.sampler.run_mcmc(None if self.sampler.iteration else start(), steps)
        return self

    def saved_steps(self):
        return Estimator.load(self.checkpoint).n_seen // WALKERS

    def assert_is_level(self):
        assert_counted_once(self.estimator, self.sampler)
        assert self.checkpoint.read_bytes() == self.estimator.to_bytes()

    def assert_refuses(self, reason, sampler=None, **options):
        before = self.checkpoint.read_bytes()
        with pytest.raises(ValueError, match=reason):
            self.begin(sampler, **options)
        assert self.checkpoint.read_bytes() == before


@pytest.fixture
def job(tmp_path):
    return Job(tmp_path)


def test_saves_at_the_end_and_resumes_from_what_it_saved(job):
    job.begin().estimator.metadata["mark"] = "kept"
    job.run(10).assert_is_level()
    job.begin().run(10).assert_is_level()
    assert job.saved_steps() == 20
    assert job.estimator.metadata["mark"] == "kept"


def test_saves_by_the_clock_and_on_leaving_a_loop(job, monkeypatch):
    now = time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: now)
    job.begin(make_sampler(), checkpoint_every=25)
    saved = []
    for _ in job.sampler.sample(start(), iterations=100):
        saved.append(job.saved_steps())
        now += 10
        if len(saved) == 8:
            break
    assert saved == [0, 0, 0, 4, 4, 4, 7, 7]
    assert job.saved_steps() == 8


def test_a_checkpoint_behind_the_chain_catches_up(job):
    job.begin().run(10)
    hdf_sampler(job.chain).run_mcmc(None, 7)
    assert job.begin().saved_steps() == 17
    job.run(3).assert_is_level()


def test_a_checkpoint_ahead_of_the_chain_is_rebuilt(job, tmp_path):
    job.begin().run(10)
    shutil.copy(job.chain, tmp_path / "earlier.h5")
    job.run(10)
    shutil.copy(tmp_path / "earlier.h5", job.chain)
    assert job.begin().saved_steps() == 10
    job.sampler.run_mcmc(start(5), 15)
    job.begin().assert_is_level()


def test_reset_empties_the_checkpoint_too(job):
    job.begin().run(10).sampler.reset()
    assert job.saved_steps() == 0
    job.begin().sampler.run_mcmc(start(1), 5)
    job.begin().assert_is_level()


def test_a_save_by_hand_in_mid_run_knows_its_place(job, tmp_path):
    for step, _ in enumerate(job.begin().sampler.sample(start(), iterations=10)):
        if step == 4:
            job.estimator.save(tmp_path / "by_hand.ckpt")
    os.replace(tmp_path / "by_hand.ckpt", job.checkpoint)
    job.begin().assert_is_level()


@pytest.mark.parametrize("steps", [0, 5, 10, 15])
def test_a_checkpoint_from_another_run_is_refused(job, steps):
    job.begin().run(10)
    other = make_sampler()
    other.run_mcmc(start(1), steps)
    job.assert_refuses("another run", other)


def test_a_run_that_only_began_the_same_way_is_refused(job):
    job.begin().run(10)
    other = make_sampler()
    other.run_mcmc(start(), 5)
    other.run_mcmc(start(1), 10)
    job.assert_refuses("does not match", other)


@pytest.mark.parametrize("options", [{"seed": 1}, {"bounds": None}, {"burn_in": 3}, {"method": "histogram"}])
def test_other_settings_are_refused(job, options):
    job.begin().run(5).assert_refuses(f"other settings.*{next(iter(options))}", **options)


def test_a_checkpoint_without_a_place_is_refused(job):
    read_in_one_go(job.begin().run(5).sampler).save(job.checkpoint)
    job.assert_refuses("does not record its place")


def test_a_file_that_is_no_checkpoint_is_not_overwritten(job):
    job.checkpoint.write_text("my thesis")
    job.assert_refuses("cannot be loaded")


def blank_a_step(path):
    with h5py.File(path, "a") as file:
        file["mcmc/chain"][12] = 0
        file["mcmc/log_prob"][12] = 0


def overcount(path):
    with h5py.File(path, "a") as file:
        file["mcmc"].attrs["iteration"] += 1


def truncate(path):
    os.truncate(path, path.stat().st_size // 2)


@pytest.mark.parametrize("damage", [blank_a_step, overcount, truncate])
def test_a_damaged_chain_is_reported_and_the_checkpoint_kept(job, damage):
    job.begin().run(10)
    sampler = hdf_sampler(job.chain)
    sampler.run_mcmc(None, 3)
    damage(job.chain)
    job.assert_refuses("chain.h5 is damaged", sampler, checkpoint_every=0)
    before = job.chain.read_bytes()
    with pytest.raises(ValueError, match="chain.h5 is damaged"):
        open_backend(job.chain)
    assert job.chain.read_bytes() == before


def test_open_backend_starts_a_file_resumes_it_and_adds_a_group(job):
    for name, expected in [("first", 4), ("first", 8), ("second", 4)]:
        sampler = make_sampler(open_backend(job.chain, name=name))
        sampler.run_mcmc(start(), 4)
        assert sampler.iteration == expected


@contextmanager
def full_disk():
    """Writes really fail part-way, as on a full disk. Python ignores the SIGXFSZ that goes with it."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_warns_once_keeps_the_last_checkpoint_and_recovers(job, tmp_path):
    job.begin(make_sampler(), checkpoint_every=0).run(5)
    with pytest.warns(RuntimeWarning, match="could not save") as caught, full_disk():
        job.run(10)
    assert len(caught) == 1
    assert (job.sampler.iteration, job.saved_steps()) == (15, 5)
    assert list(tmp_path.iterdir()) == [job.checkpoint]
    job.run(1).assert_is_level()


def test_a_folder_that_cannot_be_written_warns_at_once_and_sampling_goes_on(tmp_path):
    job = Job(tmp_path / "missing")
    with pytest.warns(RuntimeWarning, match="could not save"):
        job.begin(make_sampler())
    assert_counted_once(job.run(5).estimator, job.sampler)
    (tmp_path / "missing").mkdir()
    job.run(1).assert_is_level()


def test_a_relative_path_survives_a_change_of_directory(job, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job.begin(make_sampler(), checkpoint="z.ckpt")
    monkeypatch.chdir(tmp_path.parent)
    job.run(5).assert_is_level()


@pytest.mark.parametrize("every", [-1, float("nan"), "60", None])
def test_a_bad_interval_is_refused(job, every):
    with pytest.raises(ValueError, match="checkpoint_every"):
        job.begin(checkpoint_every=every)

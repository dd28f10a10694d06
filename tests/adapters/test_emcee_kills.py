import math
import shutil
import signal
import time

import numpy as np

from streaming_arrogance import Estimator
from streaming_arrogance.adapters.emcee import open_backend, track
from tests.adapters.ensembles import assert_counted_once, hdf_sampler, make_sampler, start
from tests.adapters.model import BOUNDS
from tests.adapters.processes import PATIENCE, context, running

KILLS = 30


def job(folder, steps, report):
    """A user's script. It saves at every step, so that many kills land in the middle of a save."""
    try:
        sampler = make_sampler(open_backend(folder / "chain.h5"))
        track(sampler, bounds=BOUNDS, checkpoint=folder / "z.ckpt", checkpoint_every=0)
    except ValueError as error:
        report.send(str(error))
        return
    shutil.copy(folder / "chain.h5", folder.parent / "backup.h5")
    report.send("sampling")
    sampler.run_mcmc(None, steps, thin_by=2)


def start_job(folder, steps, seconds):
    """Start the script and kill it after so many seconds of sampling, going back to a backup if a kill broke emcee."""
    checkpoint = folder / "z.ckpt"
    for _ in range(2):
        before = checkpoint.read_bytes()
        reader, writer = context.Pipe(duplex=False)
        with running(job, folder, steps, writer) as process:
            assert reader.poll(PATIENCE)
            message = reader.recv()
            if message == "sampling":
                deadline = time.monotonic() + seconds
                while process.is_alive() and time.monotonic() < deadline:
                    Estimator.load(checkpoint)  # A reader never meets a partial file.
                process.kill()
                process.join()
                return process.exitcode
        assert "chain.h5 is damaged" in message
        assert checkpoint.read_bytes() == before
        shutil.copy(folder.parent / "backup.h5", folder / "chain.h5")
    raise AssertionError(f"the backup was refused too: {message}")


def test_a_run_killed_at_many_random_moments_counts_each_stored_step_once(tmp_path):
    folder = tmp_path / "run"
    folder.mkdir()
    sampler = hdf_sampler(folder / "chain.h5")
    track(sampler, bounds=BOUNDS, checkpoint=folder / "z.ckpt")
    sampler.run_mcmc(start(), 1)

    for seconds in np.random.default_rng(2718).uniform(0, 0.25, KILLS):
        assert start_job(folder, 5000, seconds) == -signal.SIGKILL
        assert len(list(folder.iterdir())) <= 3
    assert Estimator.load(folder / "z.ckpt").n_seen > sampler.nwalkers
    assert start_job(folder, 150, PATIENCE) == 0

    estimator = Estimator.load(folder / "z.ckpt")
    assert math.isfinite(estimator.result().log_z)
    assert_counted_once(estimator, hdf_sampler(folder / "chain.h5"))
    assert sorted(path.name for path in folder.iterdir()) == ["chain.h5", "z.ckpt"]

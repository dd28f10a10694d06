import signal
import subprocess
import sys
import time

import emcee

from streaming_arrogance import Estimator
from tests.adapters.processes import PATIENCE
from tests.adapters.scripts import EXAMPLES, assert_prints_the_exact_evidence, output_of, run_example


def test_run_until():
    assert_prints_the_exact_evidence(run_example("emcee_run_until.py"), std_error=0.005)


def test_the_slurm_job_asks_to_be_requeued_and_then_resumes(tmp_path):
    command = [sys.executable, EXAMPLES / "cluster/slurm_job.py", tmp_path, "3"]
    with subprocess.Popen([*command, "--steps", "100000"], stdout=subprocess.PIPE, text=True) as job:
        try:
            assert job.stdout.readline() == "job 3 starts at step 0\n"
            time.sleep(1)
            job.send_signal(signal.SIGUSR1)
            assert job.wait(PATIENCE) == 99
        finally:
            job.kill()
    backend = emcee.backends.HDFBackend(str(tmp_path / "job3.h5"), read_only=True)
    steps = backend.iteration
    assert Estimator.load(tmp_path / "job3.ckpt").n_seen == 32 * steps

    assert f"starts at step {steps}\n" in output_of(*command, "--steps", str(steps + 20))
    assert backend.iteration == steps + 20
    assert Estimator.load(tmp_path / "job3.ckpt").n_seen == 32 * (steps + 20)


def test_the_slurm_script_is_valid_shell():
    assert output_of("bash", "-n", EXAMPLES / "cluster/slurm_array.sh") == ""

"""Running the examples as a user would."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"


def output_of(*command, env=None):
    environment = {**os.environ, "PYTHONUTF8": "1", **(env or {})}
    finished = subprocess.run(command, capture_output=True, encoding="utf-8", env=environment, cwd=ROOT, timeout=600)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


def run_example(name, *args):
    return output_of(sys.executable, EXAMPLES / name, *args)


def assert_prints_the_exact_evidence(output, *, std_error):
    printed = re.search(r"^log Z = (\S+) ± (\S+)$", output, re.MULTILINE)
    assert printed, f"no reliable result in:\n{output}"
    log_z, error = map(float, printed.groups())
    exact = float(re.search(r"exact log Z = (-?[\d.]+)", output)[1])
    assert error <= std_error, output
    assert abs(log_z - exact) < 4 * error, output

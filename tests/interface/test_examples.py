import re
import subprocess
import sys
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def run_with_plot(script, folder):
    command = [sys.executable, "-W", "error::RuntimeWarning", EXAMPLES / script, "--plot", "plot.png"]
    finished = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert finished.returncode == 0, finished.stderr
    assert (folder / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "UNRELIABLE" not in finished.stdout
    return finished.stdout


def figures(pattern, text):
    return [float(value) for value in re.search(pattern.replace("#", r"(-?\d+\.\d+)"), text).groups()]


def test_the_demo_ends_with_the_exact_value_inside_a_narrow_interval(tmp_path):
    output = run_with_plot("demo.py", tmp_path)
    low, high = figures("interval # to #", output)
    (exact,) = figures("The exact value, #, is inside", output)
    assert low <= exact <= high < low + 0.02

"""Reading a table: its time over numpy.loadtxt's, and the command's memory as the file grows.

python benchmarks/reading.py [--rows 10000000]
"""

from __future__ import annotations

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from streaming_arrogance.readers import read
from streaming_arrogance.readers.formats.detect import plan_file
from streaming_arrogance.readers.options import Options
from streaming_arrogance.readers.run import BLOCK_VALUES
from streaming_arrogance.readers.stream import ChainNumbers, Stream

NDIM = 3
CHUNK = 10_000
TIME_LIMIT = 2.0
MEMORY_LIMIT = 1.2


def write_table(path: Path, rows: int, walkers: int = 0) -> Path:
    """Draws of a standard normal, whose log Z is 0; with `walkers`, also a column that names them."""
    random = np.random.default_rng(0)
    names = [*(f"x{at}" for at in range(NDIM)), "log_prob", *(["walker"] if walkers else [])]
    with path.open("w") as file:
        print(*names, sep=",", file=file)
        for start in range(0, rows, CHUNK):
            draws = random.normal(size=(min(CHUNK, rows - start), NDIM))
            columns = [draws, -(draws**2).sum(axis=1) / 2 - NDIM / 2 * math.log(2 * math.pi)]
            columns += [np.arange(start, start + len(draws)) % walkers] if walkers else []
            row_format = ",".join(["%.8g"] * len(names)) + "\n"
            file.write(row_format * len(draws) % tuple(np.column_stack(columns).ravel().tolist()))
    return path


def read_only(path: Path) -> None:
    """All that comes before the estimator: detection, parsing and the checks on each row."""
    with ExitStack() as resources:
        stream = Stream(plan_file(path, Options(), False, resources), BLOCK_VALUES, 0, ChainNumbers(), peak=0.0)
        while count := stream.available():
            stream.take(count)


def cpu_seconds(tasks: list[Callable[[], object]], repeats: int) -> list[float]:
    """The best time of each task. They take turns, so that a busy machine slows them alike."""
    best = [math.inf] * len(tasks)
    for _ in range(repeats):
        for at, task in enumerate(tasks):
            started = time.process_time()
            task()
            best[at] = min(best[at], time.process_time() - started)
    return best


def peak_megabytes(path: Path) -> float:
    """The peak resident memory of `arrogance estimate`, which must also get the right answer."""
    command = [sys.executable, "-m", "streaming_arrogance.cli", "estimate", "--json", str(path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        result = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    if abs(result["log_z"]) > 5 * result["std_error"] + 1e-4:
        raise SystemExit(f"wrong evidence from {path.name}: {result['log_z']}")
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    rows = arguments.rows
    with tempfile.TemporaryDirectory() as folder:
        plain = write_table(Path(folder, "plain.csv"), rows)
        # A child inherits its parent's peak, so this comes before loadtxt has held a whole file here.
        small, large = peak_megabytes(write_table(Path(folder, "small.csv"), rows // 10)), peak_megabytes(plain)
        print(f"Peak memory: {small:.0f} MB at {rows // 10:,} rows, {large:.0f} MB at {rows:,}\n")
        within_limits = large / small <= MEMORY_LIMIT
        print(
            f"| {rows:,} rows | loadtxt, s | reading / loadtxt | reading and estimating / loadtxt |\n|---|---|---|---|"
        )
        labelled = write_table(Path(folder, "walkers.csv"), rows, walkers=32)
        for label, path in (("one chain", plain), ("32 chains, by a column", labelled)):
            loadtxt = partial(np.loadtxt, path, delimiter=",", skiprows=1)
            base, reading, whole = cpu_seconds(
                [loadtxt, partial(read_only, path), partial(read, path)], arguments.repeats
            )
            print(f"| {label} | {base:.1f} | {reading / base:.2f} | {whole / base:.2f} |")
            within_limits &= reading / base <= TIME_LIMIT
    return 0 if within_limits else 1


if __name__ == "__main__":
    sys.exit(main())

"""Running the command, in this process or as a user would."""

import json
import os
import shlex
import subprocess
import sys
from dataclasses import dataclass

COMMAND = (sys.executable, "-m", "streaming_arrogance.cli")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def suggestion(self):
        """The arguments of the command that a refusal prints."""
        (command,) = [line for line in self.err.splitlines() if line.startswith("  arrogance ")]
        return shlex.split(command)[1:]


def start(*arguments, env=None, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([*COMMAND, *map(str, arguments)], env=os.environ | (env or {}), **streams)


def finish(process):
    try:
        out, err = process.communicate(timeout=120)
    finally:
        process.kill()
    assert "Traceback" not in (err or "")
    return Outcome(process.returncode, out, err)


def assert_right(outcome, log_z):
    assert outcome.status == 0, outcome
    assert abs(outcome.json["log_z"] - log_z) < 4 * outcome.json["std_error"] + 1e-3 < 0.25, outcome

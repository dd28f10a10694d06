"""Two real ranks on one machine, which may talk only over shared memory and the loopback address."""

import json
import os
import shlex
import sys
from pathlib import Path

import pytest

from streaming_arrogance import Estimator, combine
from tests.adapters.model import assert_recovers
from tests.adapters.scripts import EXAMPLES, assert_prints_the_exact_evidence, output_of
from tests.support import require

require("mpi4py")

# MPICH's mpiexec for one machine. Its default one listens on every network interface.
MPIEXEC = Path(sys.executable).with_name("mpiexec.gforker")
LOOPBACK_ONLY = {"UCX_TLS": "self,sm", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo", "COBAYA_NOMPI": ""}

pytestmark = pytest.mark.skipif(
    not MPIEXEC.exists() and os.environ.get("REQUIRE_SAMPLERS") != "1",
    reason="needs the mpiexec that `pip install mpich` puts beside Python",
)


def on_two_ranks(folder, *arguments):
    """What the ranks print. It goes through a file, because this launcher relays only ASCII."""
    printed = folder / "printed.txt"
    rank = shlex.join(map(str, [sys.executable, "-m", "mpi4py", *arguments]))
    output_of(MPIEXEC, "-n", "2", "sh", "-c", f"exec {rank} >> {shlex.quote(str(printed))}", env=LOOPBACK_ONLY)
    return printed.read_text("utf-8")


def seen_by_both_ranks(scenario, folder):
    on_two_ranks(folder, "-m", "tests.samplers.mpi_ranks", scenario, folder)
    first, second = (json.loads((folder / f"{rank}.json").read_text()) for rank in range(2))
    assert first == second
    return first


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ranks")


@pytest.fixture(scope="module")
def seen(folder):
    return seen_by_both_ranks("pooling", folder)


def test_every_rank_gets_what_combine_gives(seen, folder):
    expected = combine([Estimator.load(folder / f"{rank}.ckpt") for rank in range(2)], level=0.9)
    assert seen["sound"] == expected.to_dict()
    assert_recovers(expected)


def test_a_rank_that_is_not_ready_is_left_out_with_a_note(seen, folder):
    assert seen["one not ready"]["log_z"] == pytest.approx(Estimator.load(folder / "0.ckpt").result().log_z)
    assert any("rank 1" in note for note in seen["one not ready"]["notes"])


@pytest.mark.parametrize("mistake", ["repeated", "other bounds", "no estimator"])
def test_a_mistake_raises_on_every_rank_and_none_is_left_waiting(seen, mistake):
    assert isinstance(seen[mistake], str) and "rank 1" in seen[mistake]


def test_cobaya_keeps_a_checkpoint_for_each_rank(tmp_path):
    require("cobaya")
    seen = seen_by_both_ranks("cobaya", tmp_path)
    expected = combine([Estimator.load(tmp_path / f"z.{chain}.ckpt") for chain in (1, 2)], level=0.9)
    assert seen["sound"] == expected.to_dict()
    assert_recovers(expected)
    assert "under MPI" in seen["refusal"]


def test_example(tmp_path):
    output = on_two_ranks(tmp_path, EXAMPLES / "cluster/mpi_emcee.py")
    assert "2 ranks stopped" in output
    assert_prints_the_exact_evidence(output, std_error=0.005)

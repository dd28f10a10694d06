"""What each rank does in test_mpi.py: `mpi_ranks SCENARIO FOLDER`. It leaves what it saw in FOLDER."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

from streaming_arrogance import Estimator
from streaming_arrogance.adapters.mpi import combine_ranks
from tests.adapters.model import BOUNDS, log_prob, posterior_draws

comm = MPI.COMM_WORLD


def fed(seed, draws=20_000, bounds=BOUNDS):
    estimator, points = Estimator(3, bounds=bounds), posterior_draws(seed, draws)
    estimator.update(points, log_prob(points))
    return estimator


def outcome(estimator):
    try:
        return combine_ranks(estimator, comm, level=0.9).to_dict()
    except ValueError as error:
        return str(error)


def pooling(folder):
    estimator = fed(comm.rank)
    estimator.save(folder / f"{comm.rank}.ckpt")
    return {
        "repeated": outcome(fed(7)),
        "other bounds": outcome(fed(comm.rank, bounds=None if comm.rank else BOUNDS)),
        "no estimator": outcome(None if comm.rank else estimator),
        "one not ready": outcome(fed(comm.rank, 5) if comm.rank else estimator),
        "sound": outcome(estimator),
    }


def cobaya_chains(folder):
    from streaming_arrogance.adapters.cobaya import EvidenceCallback
    from tests.samplers.test_cobaya import run

    try:
        refusal = repr(EvidenceCallback(std_error=0.1))
    except ValueError as error:
        refusal = str(error)
    callback = EvidenceCallback(checkpoint=folder / "z.ckpt")
    # No convergence checks: Cobaya can hang if one rank reaches max_samples while another is about to make one.
    run(callback, 6000, learn_every=10**6, callback_every=100)
    return {"refusal": refusal, "sound": outcome(callback.estimator)}


if __name__ == "__main__":
    scenario, folder = {"pooling": pooling, "cobaya": cobaya_chains}[sys.argv[1]], Path(sys.argv[2])
    (folder / f"{comm.rank}.json").write_text(json.dumps(scenario(folder)))

"""Reading saved runs: emcee, Cobaya, GetDist, ArviZ, CmdStan, .npz, plain tables and checkpoints."""

from streaming_arrogance.readers.reading import read

__all__ = ["read"]

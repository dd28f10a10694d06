"""Reading saved runs: the files of the usual samplers, tables, data frames and checkpoints."""

from streaming_arrogance.readers.reading import read

__all__ = ["read"]

"""Reading the steps that an emcee backend has stored."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from streaming_arrogance.base.extras import require
from streaming_arrogance.base.text import printable

from ..delivery import Delivery

# What h5py and emcee raise on a file that a kill left half written.
_SIGNS_OF_DAMAGE = (OSError, KeyError, RuntimeError, ValueError, IndexError, TypeError, AttributeError)


class BackendChain:
    """Any backend as a stored chain. An HDF file is read by slices, since emcee itself reads to the end."""

    def __init__(self, backend: Any) -> None:
        self._backend = backend
        self.is_hdf = isinstance(backend, require("emcee", "emcee").backends.HDFBackend)

    def __len__(self) -> int:
        if not self.is_hdf:
            return int(self._backend.iteration)
        with reporting_damage(self._backend.filename):
            return int(self._backend.iteration)

    def dimensions(self) -> tuple[int, int]:
        """The numbers of parameters and of walkers."""
        if not self._backend.initialized:
            raise ValueError("the backend holds no run: check its file and its `name`")
        nwalkers, ndim = self._backend.shape
        return int(ndim), int(nwalkers)

    def read(self, start: int, stop: int) -> Delivery:
        if not self.is_hdf:
            draws, log_prob = self._backend.get_chain(discard=start), self._backend.get_log_prob(discard=start)
            return Delivery(np.asarray(draws[: stop - start]), np.asarray(log_prob[: stop - start]))
        with reporting_damage(self._backend.filename), self._backend.open() as file:
            group = file[self._backend.name]
            rows = Delivery(group["chain"][start:stop], group["log_prob"][start:stop])
            if not len(rows.draws) == len(rows.log_prob) == stop - start:
                raise ValueError("it holds fewer steps than it counts")
            # The file is filled with zeros in advance, and a log density of 0 looks valid.
            is_blank = ~rows.draws.any(axis=(1, 2))
            if is_blank.any():
                raise ValueError(f"step {start + int(is_blank.argmax()):,} is counted but was never written")
        return rows

    def as_stored(self, state: Any) -> Delivery:
        """One step, rounded as the backend rounds it, so that following a run equals reading it afterwards."""
        dtype = getattr(self._backend, "dtype", float)
        return Delivery(np.asarray(state.coords, dtype)[None], np.asarray(state.log_prob, dtype)[None])


@contextmanager
def reporting_damage(filename: object) -> Iterator[None]:
    try:
        yield
    except (BlockingIOError, PermissionError):
        raise  # Another process has it open, or it is not ours to read: the file may be sound.
    except _SIGNS_OF_DAMAGE as error:
        raise ValueError(
            printable(
                f"emcee's file {filename} is damaged ({error}), as can happen when a run is killed while writing it."
                " The run cannot be resumed from it. Any evidence checkpoint has been left intact:"
                " `arrogance estimate CHECKPOINT` gives its result, and `arrogance combine` pools it with a new run"
            )
        ) from error

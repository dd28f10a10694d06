"""The conditions under which our own arithmetic runs, and what counts as its failure."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that it is found and limited too)
from threadpoolctl import ThreadpoolController


class FitError(ArithmeticError):
    """These draws determine no such fit."""


# Anything else that a fit raises is a programming error, and must show.
NUMERICAL_FAILURES = (np.linalg.LinAlgError, ArithmeticError)


_BLAS = ThreadpoolController().select(user_api="blas")
_limiting = threading.Lock()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The limit belongs to the process, so only the thread that set it may restore it. Others share it meanwhile."""
    if all(library.num_threads == 1 for library in _BLAS.lib_controllers) or not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with _BLAS.limit(limits=1):
            yield
    finally:
        _limiting.release()


@contextmanager
def quietly() -> Iterator[None]:
    """For `with` or as a decorator: no floating-point warning reaches the user, and BLAS uses one thread.

    Our matrices are small, and BLAS threads that wait for a core beside a busy sampler slow a fit several times over.
    The user's own functions must be called outside it. `errstate` itself will not do as a decorator: before NumPy 2 it
    remembers one caller's settings for all, so threads swap theirs.
    """
    with np.errstate(all="ignore"), _one_blas_thread():  # noqa: TID251
        yield

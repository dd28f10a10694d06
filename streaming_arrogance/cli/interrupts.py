"""Python prints and drops a Ctrl-C that arrives during a finaliser, and reading HDF5 runs finalisers all the time."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def never_dropped() -> Iterator[None]:
    """Raises a dropped KeyboardInterrupt again at the next function call."""
    usual = sys.unraisablehook

    def on_dropped(dropped: sys.UnraisableHookArgs) -> None:
        if dropped.exc_type is KeyboardInterrupt:
            # A second signal would be handled inside this hook, and dropped too.
            sys.setprofile(_interrupt_next_call)
        else:
            usual(dropped)

    sys.unraisablehook = on_dropped
    try:
        yield
    finally:
        sys.unraisablehook = usual


def _interrupt_next_call(_frame: object, event: str, _argument: object) -> None:
    if event in ("call", "c_call"):
        raise KeyboardInterrupt  # which also removes this profiler

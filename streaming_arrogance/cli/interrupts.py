"""Ctrl-C that is never lost.

Python drops an interrupt that arrives in a finaliser, and NumPy one that arrives while it formats numbers. A library
may also turn one into another error. So each is noted, and raised again when the command next looks.
"""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_heard: list[int] = []


@contextmanager
def interrupted_by(*signals: signal.Signals) -> Iterator[None]:
    """If one of these signals arrives, the block ends in KeyboardInterrupt. One that is ignored stays ignored."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(_heard.clear)
            stack.callback(raise_if_interrupted)
            stack.enter_context(_unreported_in_finalisers())
            for number in signals:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    stack.callback(signal.signal, number, signal.signal(number, _interrupt))
        yield


def raise_if_interrupted() -> None:
    if _heard:
        raise KeyboardInterrupt


def _interrupt(number: int, _frame: object) -> None:
    _heard.append(number)
    raise KeyboardInterrupt


@contextmanager
def _unreported_in_finalisers() -> Iterator[None]:
    usual = sys.unraisablehook
    sys.unraisablehook = lambda dropped: None if dropped.exc_type is KeyboardInterrupt else usual(dropped)
    try:
        yield
    finally:
        sys.unraisablehook = usual

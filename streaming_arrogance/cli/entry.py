"""From the arguments to an exit status, never a traceback."""

from __future__ import annotations

import importlib
import signal
import sys
from collections.abc import Sequence

from streaming_arrogance.base.text import printable
from streaming_arrogance.cli import output
from streaming_arrogance.cli.arguments import parse
from streaming_arrogance.cli.interrupts import interrupted_by
from streaming_arrogance.cli.refusals import TryInstead


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command; returns 0 for a reliable result, 1 for any other result, and 2 for refused input."""
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        with interrupted_by(signal.SIGINT):
            # Each command is a module of its name, imported on use: only watch needs rich to start.
            status: int = importlib.import_module(f"{__package__}.{arguments.command}").run(arguments)
    except SystemExit as stop:
        return output.REFUSED if stop.code else 0
    except KeyboardInterrupt:
        output.tell("interrupted")
        return output.INTERRUPTED
    except Exception as error:
        output.tell(f"error: {_described(error)}")
        if isinstance(error, TryInstead):
            output.write(f"\n  {printable(error.command)}\n", sys.stderr)
        return output.REFUSED
    return status


def _described(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, ValueError | ImportError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    return f"unexpected {type(error).__name__}: {error}. This is a fault in arrogance; please report it."

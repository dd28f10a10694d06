"""Turning a reader's refusal into a command to try."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager

from streaming_arrogance.cli.arguments import command_line, mended_command
from streaming_arrogance.readers.errors import Refusal
from streaming_arrogance.readers.options import Options
from streaming_arrogance.readers.reading import SeveralCheckpoints


class TryInstead(ValueError):
    def __init__(self, reason: str, command: str) -> None:
        super().__init__(reason)
        self.command = command


@contextmanager
def suggesting(arguments: argparse.Namespace, options: Options, advice: str = "") -> Iterator[None]:
    try:
        yield
    except SeveralCheckpoints as error:
        raise TryInstead(str(error), command_line("combine", arguments.files, ["--json"] * arguments.json)) from None
    except Refusal as refusal:
        if not refusal.fix:
            raise
        raise TryInstead(f"{refusal.args[0]}{advice}", mended_command(arguments, options, refusal.fix)) from None

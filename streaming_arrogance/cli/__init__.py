"""The `arrogance` command."""

from streaming_arrogance.cli.entry import main

__all__ = ["main"]

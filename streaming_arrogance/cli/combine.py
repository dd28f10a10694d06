"""`arrogance combine`."""

from __future__ import annotations

import argparse
from pathlib import Path

from streaming_arrogance.cli import output
from streaming_arrogance.pooling import pool, summarise
from streaming_arrogance.readers.options import Options
from streaming_arrogance.readers.reading import load_checkpoint


def run(arguments: argparse.Namespace) -> int:
    summaries = []
    with output.progress("Pooling") as report:
        for name in arguments.files:
            if Path(name).exists() and not Path(name).is_file():
                raise ValueError(f"{name}: is not a file; name each job's checkpoint")
            # Only the small summary outlives this line.
            summaries.append(summarise(load_checkpoint(Path(name), Options(), {}), arguments.modes))
            report(len(summaries) / len(arguments.files))
    return output.show(pool(summaries, arguments.level, labels=arguments.files), arguments.json)

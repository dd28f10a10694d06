"""How the error and coverage of pooled jobs change with their number."""

from __future__ import annotations

from collections.abc import Sequence

from benchmarks.chains import SOURCES, generator
from benchmarks.posteriors import POSTERIORS
from benchmarks.tables import begin_table, figure, print_row, seed_range
from benchmarks.trials import COVERAGE_COLUMNS, COVERAGE_KEY, Trial, coverage_cells, mean, rms, streamed
from streaming_arrogance.pooling import pool, summarise

DEFAULT_CELLS = ["regression3/short", "banana2/short", "tight_box4/short"]
GROUP_SIZES = (1, 4, 64, 1024)


def report_pooling(cells: Sequence[str], seeds: range) -> None:
    begin_table(
        "Pooling",
        f"One job for each of {seed_range(seeds)}, pooled as `combine` does in disjoint groups of each size. Every size"
        f" uses the same jobs, so a cell's rows are not independent. {COVERAGE_KEY}",
        *("cell", "jobs", "groups", "rms error", "mean std error", *COVERAGE_COLUMNS),
    )
    for cell in cells:
        name, source = cell.split("/")
        posterior = POSTERIORS[name]
        # Thousands of chains would fill the cache, so these bypass it.
        summaries = [
            summarise(streamed(posterior, SOURCES[source](posterior, generator(cell, seed)))) for seed in seeds
        ]
        for size in GROUP_SIZES:
            groups = [summaries[end - size : end] for end in range(size, len(summaries) + 1, size)]
            if trials := [Trial(pool(group), posterior.log_z) for group in groups]:
                errors = rms([trial.error for trial in trials]), mean([trial.result.std_error for trial in trials])
                print_row(cell, f"{size:,}", f"{len(groups):,}", *map(figure, errors), *coverage_cells(trials))

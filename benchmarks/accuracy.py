"""The error of log Z beside two baselines, and how often the intervals cover."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache

from benchmarks.chains import Run, chains
from benchmarks.posteriors import POSTERIORS
from benchmarks.tables import begin_table, figure, print_row, seed_range
from benchmarks.thames import thames
from benchmarks.trials import COVERAGE_COLUMNS, COVERAGE_KEY, Trial, coverage_cells, rms, streamed
from streaming_arrogance import estimate


def report_accuracy(cells: Sequence[str], seeds: range) -> None:
    begin_table(
        "Accuracy",
        f"Root-mean-square error of log Z over {seed_range(seeds)}, every method on the same chains. The histogram is"
        " the paper's single split. The baselines skip the first quarter of a cold start; the default finds its own"
        " burn-in. A dash means that some run gave no estimate.",
        *("cell", "default", "THAMES", "histogram", "best baseline / default", "usual target"),
    )
    for cell in cells:
        trials = [_trial(cell, seed) for seed in seeds]
        ours = rms([trial.error for trial in trials])
        baselines = [rms(errors) for errors in zip(*(_baseline_errors(cell, seed) for seed in seeds), strict=True)]
        best = min((error for error in baselines if error >= 0), default=float("nan"))
        target = Counter(trial.result.target for trial in trials).most_common(1)[0][0]
        print_row(cell, *map(figure, (ours, *baselines, best / ours)), target or "-")


def report_coverage(cells: Sequence[str], seeds: range) -> None:
    begin_table("Coverage", f"Default settings, {seed_range(seeds)}. {COVERAGE_KEY}", "cell", "runs", *COVERAGE_COLUMNS)
    totals: dict[str, list[Trial]] = defaultdict(list)
    for cell in cells:
        trials = [_trial(cell, seed) for seed in seeds]
        totals[f"**all {cell.split('/')[1]}**"] += trials
        print_row(cell, len(trials), *coverage_cells(trials))
    totals["**all**"] = [trial for trials in totals.values() for trial in trials]
    for label, trials in totals.items():
        print_row(label, len(trials), *coverage_cells(trials))


@cache
def _trial(cell: str, seed: int) -> Trial:
    name, source = cell.split("/")
    return Trial(streamed(POSTERIORS[name], chains(name, source, seed)).result(), POSTERIORS[name].log_z)


def _baseline_errors(cell: str, seed: int) -> tuple[float, float]:
    name, source = cell.split("/")
    posterior, run = POSTERIORS[name], chains(name, source, seed)
    if source == "cold":
        run = Run(*(array[len(array) // 4 :] for array in run))
    histogram = estimate(*run, method="histogram", bounds=posterior.bounds).log_z
    return thames(run, posterior.bounds) - posterior.log_z, histogram - posterior.log_z

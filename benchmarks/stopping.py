"""Whether intervals still cover when they decide the stop, and how well `draws_needed` predicts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from benchmarks.chains import chains, endless
from benchmarks.posteriors import POSTERIORS
from benchmarks.tables import begin_table, figure, print_row, seed_range, share
from benchmarks.trials import COVERAGE_COLUMNS, COVERAGE_KEY, Trial, coverage_cells, new_estimator, streamed
from streaming_arrogance import Result
from streaming_arrogance.stopping import StoppingRule

DEFAULT_CELLS = [
    *(f"{name}/independent" for name in ("regression3", "student10", "banana2", "hierarchical10", "tight_box4")),
    *(f"{name}/emcee" for name in ("gaussian10", "banana2", "poisson8")),
    "regression3/cold",
    "gaussian10/metropolis",
]

_LOOSENESS = 10
_MOST_STRETCHES = 8
_DRAWS_PER_CHECK = 128


@dataclass
class _Journey:
    """One run's results where the loose rule stopped, a quarter through the usual length, and at the tight stop."""

    moments: dict[str, Result] = field(default_factory=dict)

    def taken_over_predicted(self, moment: str, goal: float) -> float | None:
        """None if nothing was predicted then; infinite if the goal was never reached."""
        asked = self.moments.get(moment)
        if asked is None or not asked.reliable or not (predicted := asked.draws_needed(goal)):
            return None
        return (self.moments["tight"].n_seen - asked.n_seen) / predicted if "tight" in self.moments else math.inf


def report_stopping(cells: Sequence[str], seeds: range) -> None:
    begin_table(
        "Coverage after stopping",
        f"The stopping rule is asked every {_DRAWS_PER_CHECK} draws, {seed_range(seeds)}. The tight goal is the"
        f" standard error of a pilot run of the usual length; the loose goal, {_LOOSENESS} times that, stops about as"
        f" early as the rule can. Runs are given up at {_MOST_STRETCHES} times the usual length. {COVERAGE_KEY}",
        *("cell", "goal", "stopped", "median draws", *COVERAGE_COLUMNS),
    )
    totals: dict[str, list[Trial]] = {"loose": [], "tight": []}
    ratios: dict[str, dict[str, list[float]]] = {}
    for cell in cells:
        name, source = cell.split("/")
        goal = streamed(POSTERIORS[name], chains(name, source, seeds.stop)).result().std_error
        if not goal > 0:
            print_row(cell, "the pilot run gave no estimate")
            continue
        journeys = [_travel(name, source, seed, goal) for seed in seeds]
        for stop, std_error in (("loose", _LOOSENESS * goal), ("tight", goal)):
            trials = [Trial(each.moments[stop], POSTERIORS[name].log_z) for each in journeys if stop in each.moments]
            totals[stop] += trials
            _print_stops(cell, figure(std_error), trials, len(seeds))
        ratios[cell] = {
            moment: [ratio for each in journeys if (ratio := each.taken_over_predicted(moment, goal)) is not None]
            for moment in ("loose", "quarter")
        }
    for stop, trials in totals.items():
        _print_stops("**all**", stop, trials, len(seeds) * len(ratios))
    _report_predictions(ratios)


def _travel(name: str, source: str, seed: int, goal: float) -> _Journey:
    stretches = islice(endless(name, source, seed), _MOST_STRETCHES)
    first = next(stretches)
    estimator, journey = new_estimator(POSTERIORS[name], first), _Journey()
    rules = {"loose": StoppingRule(_LOOSENESS * goal), "tight": StoppingRule(goal)}
    for run in chain([first], stretches):
        for piece in run.pieces(_DRAWS_PER_CHECK // estimator.nchains):
            estimator.update(*piece)
            for stop, rule in rules.items():
                if stop not in journey.moments and rule.reached(estimator):
                    journey.moments[stop] = estimator.result()
            if "tight" in journey.moments:
                return journey
            if "quarter" not in journey.moments and 4 * estimator.n_seen >= first.log_prob.size:
                journey.moments["quarter"] = estimator.result()
    return journey


def _print_stops(label: str, goal: str, trials: list[Trial], runs: int) -> None:
    draws = f"{np.median([trial.result.n_seen for trial in trials]):,.0f}" if trials else "-"
    print_row(label, goal, share(len(trials), runs), draws, *coverage_cells(trials))


def _report_predictions(ratios: dict[str, dict[str, list[float]]]) -> None:
    begin_table(
        "Draws needed",
        "The further draws that the same runs took to stop at the tight goal, over what `draws_needed` said of a"
        " reliable result: early, where the loose goal stopped, and later, a quarter through the usual length.",
        *("cell", "early: median", "early: within 3 times", "later: median", "later: within 3 times"),
    )
    pooled = {moment: [ratio for row in ratios.values() for ratio in row[moment]] for moment in ("loose", "quarter")}
    for label, row in (ratios | {"**all**": pooled}).items():
        cells = []
        for values in row.values():
            cells += [
                figure(float(np.median(values))) if values else "-",
                share(sum(1 / 3 <= value <= 3 for value in values), len(values)),
            ]
        print_row(label, *cells)

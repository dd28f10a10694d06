"""`arrogance compare`."""

from __future__ import annotations

import argparse
import re
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from streaming_arrogance.base.text import aligned
from streaming_arrogance.cli import output
from streaming_arrogance.cli.arguments import options_of, settings_of
from streaming_arrogance.cli.images import check_plots, save_plots
from streaming_arrogance.cli.refusals import suggesting
from streaming_arrogance.comparison import Comparison, compare
from streaming_arrogance.comparison.inputs import as_result
from streaming_arrogance.comparison.ranking import baseline_of
from streaming_arrogance.comparison.table import cells
from streaming_arrogance.estimator import final_result
from streaming_arrogance.readers.errors import UnknownName, quoted
from streaming_arrogance.readers.options import Options
from streaming_arrogance.readers.paths import chain_files
from streaming_arrogance.readers.reading import holds_checkpoint, read_files
from streaming_arrogance.result import Result, with_note

_ADVICE = " Options apply to every model, so read this one alone, add --save FILE, and compare that checkpoint."
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_EVIDENCE = re.compile(rf"\s*([-+]?{_NUMBER})\s*(?:(?:\+/?-|±)\s*({_NUMBER})\s*)?")


def run(arguments: argparse.Namespace) -> int:
    models = _models(arguments.files)
    if arguments.prior and len(arguments.prior) != len(models):
        raise ValueError(f"--prior needs a weight for each of the {len(models)} models; it has {len(arguments.prior)}")
    if arguments.baseline is not None and arguments.baseline not in models:
        raise ValueError(
            f"--baseline is {quoted(arguments.baseline)}, but the models are {', '.join(map(quoted, models))}"
        )
    if arguments.json and (arguments.base10 or arguments.format != "text"):
        raise ValueError("--json gives no table, and its logarithms are natural, so leave out --format and --base10")
    check_plots(arguments)
    given = {
        name: as_result(f"model {quoted(name)}", figures, arguments.level)
        for name, files in models.items()
        if (figures := _figures(files))
    }
    # Checkpoints have their own settings, so the options are for the other models.
    from_chains = [
        name for name, files in models.items() if name not in given and not holds_checkpoint(chain_files(files))
    ]
    results: dict[str, Result] = {}
    lacking: Counter[str] = Counter()
    for name, files in models.items():
        if name in given:
            results[name] = given[name]
        elif name in from_chains:
            results[name], absent = _read_model(name, files, arguments)
            lacking.update(absent)
        else:
            results[name] = final_result(read_files(files, Options(), {}), arguments.level)
    if unknown := [name for name, count in lacking.items() if count == len(from_chains)]:
        raise ValueError(f"no model has a parameter named {quoted(unknown[0])}")
    comparison = compare(results, arguments.prior, baseline=arguments.baseline)
    if arguments.json:
        output.show(comparison, as_json=True)
    elif arguments.format == "text":
        output.write(output.wrapped(_text(comparison, arguments.base10), sys.stdout), sys.stdout)
    else:  # a broken line would break the markup
        table = comparison.to_markdown if arguments.format == "markdown" else comparison.to_latex
        output.write(table(arguments.base10), sys.stdout)
    save_plots(comparison, arguments)
    return output.status_of(comparison.reliable)


def _text(comparison: Comparison, base10: bool) -> str:
    """A table too wide for the terminal comes in two parts: the Bayes factors, and the probabilities."""
    lines, rows = (
        comparison.to_text(base10).split("\n"),
        cells(comparison.models, baseline_of(comparison), comparison.level, base10),
    )
    if output.is_terminal(sys.stdout) and max(map(len, lines[: len(rows)])) > output.terminal_width():
        cut = rows[0].index("strength") + 1
        lines[: len(rows)] = [
            *aligned([row[:cut] for row in rows]),
            "",
            *aligned([row[:2] + row[cut:] for row in rows]),
        ]
    return "\n".join(lines)


def _figures(files: list[str]) -> tuple[float, float] | None:
    """log Z and its error, from a model such as -4.5 or -5.0+-0.3. Files of that name come first."""
    if len(files) != 1 or not (found := _EVIDENCE.fullmatch(files[0].replace("\N{MINUS SIGN}", "-"))):
        return None
    with suppress(ValueError, OSError):
        if chain_files(files):
            return None
    return float(found[1]), float(found[2] or 0)


def _read_model(name: str, files: list[str], arguments: argparse.Namespace) -> tuple[Result, list[str]]:
    """Models differ in their parameters, so each takes the names that it has. Returns the others too."""
    options = options_of(arguments)
    alone = argparse.Namespace(**{**vars(arguments), "command": "estimate", "files": files, "plot": None})
    absent: list[str] = []
    while True:
        try:
            with suggesting(alone, options, _ADVICE), output.progress(f"Reading {name}") as report:
                result = final_result(read_files(files, options, settings_of(arguments), report), arguments.level)
        except UnknownName as error:
            if (fewer := _without(error.name, options)) == options or options.params == (error.name,):
                raise
            absent.append(error.name)
            options = fewer
        else:
            return with_note(result, f"Has no parameter named {', '.join(absent)}.") if absent else result, absent


def _without(name: str, options: Options) -> Options:
    return options.renamed(lambda other: None if other == name else other)


def _models(words: Sequence[str]) -> dict[str, list[str]]:
    """The files of each model, by its name: the one given, else the file's stem, else its path."""
    if len(words) < 2:
        raise ValueError("compare needs at least two models")
    stems = Counter(Path(word).stem for word in words)
    models: dict[str, list[str]] = {}
    for word in words:
        name, named, files = word.partition("=")
        if not (name and named and files) or Path(word).exists():
            name, files = Path(word).stem if stems[Path(word).stem] == 1 and not _figures([word]) else word, word
        if name in models:
            raise ValueError(f"two models are named {quoted(name)}; name them apart, as in NAME=FILE")
        models[name] = [files] if Path(files).exists() else [file for file in files.split(",") if file]
    return models

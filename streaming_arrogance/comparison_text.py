"""A comparison as a ranked table in plain text."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING

from streaming_arrogance.text import plus_minus, printable

if TYPE_CHECKING:
    from streaming_arrogance.comparison import Comparison, RankedModel

_MOST_TIES_SHOWN = 10


def as_text(comparison: Comparison) -> str:
    return "\n".join([*_table(comparison), *map(printable, _remarks(comparison))])


def _table(comparison: Comparison) -> list[str]:
    rows = [
        ["", "model", "log Z", "log Bayes factor", "prior", "probability", f"{100 * comparison.level:g}% interval", ""]
    ]
    rows += [_row(comparison, rank, model) for rank, model in enumerate(comparison.models, 1)]
    if len({model.prior for model in comparison.models}) == 1:
        rows = [row[:4] + row[5:] for row in rows]
    return _aligned(rows)


def _row(comparison: Comparison, rank: int, model: RankedModel) -> list[str]:
    name, result, prior = printable(str(model.name)), model.result, f"{model.prior:.3g}"
    if not model.has_estimate:
        return ["-", name, "no estimate yet", "-", prior, "-", "-", ""]
    factor = "0" if rank == 1 else plus_minus(*comparison.log_bayes_factor(model.name, comparison.models[0].name))
    probability, low, high = map(probability_text, (model.probability, *model.probability_interval))
    if not model.prior:
        probability = low = high = "0"
    interval = low if low == high else f"{low} to {high}"
    log_z, verdict = plus_minus(result.log_z, result.std_error), "" if result.reliable else "UNRELIABLE"
    return [str(rank), name, log_z, factor, prior, probability, interval, verdict]


def _remarks(comparison: Comparison) -> Iterable[str]:
    for a, b in comparison.ties[:_MOST_TIES_SHOWN]:
        yield f"{a} and {b} cannot be told apart within the error."
    if len(comparison.ties) > _MOST_TIES_SHOWN:
        yield f"Nor can {len(comparison.ties) - _MOST_TIES_SHOWN:,} more pairs."
    if not comparison.reliable:
        yield "This comparison is UNRELIABLE:"
    for model in comparison.models:
        if not model.has_estimate:
            yield f"  {model.name}: no estimate yet after {model.result.n_seen:,} draws; run it for longer"
        yield from (f"  {model.name}: warning {warning}" for warning in model.result.warnings)
    for model in comparison.models:
        yield from (f"Note on {model.name}: {note}" for note in model.result.notes)
    yield "A constant missing from a model's log_prob shifts its Bayes factor unseen."


def probability_text(probability: float) -> str:
    """Rounded, but never to a certainty."""
    if math.isnan(probability):
        return "-"
    if probability > 0.9999:
        return ">0.9999"
    if probability < 1e-99:
        return "<1e-99"
    return f"{probability:.4f}" if probability >= 0.001 else f"{probability:.1e}"


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in text if not unicodedata.combining(char))

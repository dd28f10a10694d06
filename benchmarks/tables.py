"""Markdown tables, printed a row at a time because rows are slow to come."""

from __future__ import annotations

import math

import numpy as np


def begin_table(title: str, method: str, *columns: str) -> None:
    print(f"\n## {title}\n\n{method}\n")
    print_row(*columns)
    print("|---" + "|--:" * (len(columns) - 1) + "|")


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def figure(value: float, digits: int = 2) -> str:
    """A few significant digits with no exponent, or a dash where there is no value."""
    if not math.isfinite(value):
        return "-"
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def share(count: int, total: int) -> str:
    if total < 100:
        return f"{count}/{total}" if total else "-"
    return f"{count / total:.1%}"


def seed_range(seeds: range) -> str:
    return f"seeds {seeds[0]} to {seeds[-1]}"

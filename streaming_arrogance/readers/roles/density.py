"""The log density of a row, as a sum of its columns."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streaming_arrogance.base.numerics import quietly
from streaming_arrogance.readers.errors import quoted
from streaming_arrogance.readers.roles.names import is_negated, one_column
from streaming_arrogance.readers.source import Floats

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_TERM = re.compile(
    rf"\s*(?P<sign>[+-]?)\s*(?:(?P<constant>{_NUMBER})\s*(?=[+-]|$)"
    rf"|(?:(?P<factor>{_NUMBER})\s*\*)?(?P<column>[^+*-]+)(?=[+-]|$))"
)


@dataclass(frozen=True)
class Density:
    columns: tuple[str, ...]
    factors: tuple[float, ...]
    constant: float = 0.0

    @classmethod
    def of(cls, column: str) -> Density:
        """One column, with the sign that its name implies."""
        return cls((column,), (-1.0 if is_negated(column) else 1.0,))

    @classmethod
    def parse(cls, text: str, columns: Sequence[str]) -> Density:
        """A column's name, or a sum such as "logprior - 0.5*chi2 - 4.6"."""
        if text in columns or not re.search(r"[+*-]", text):
            return cls.of(one_column(text, columns, "--log-prob"))
        factors: dict[str, float] = {}
        constant, at = 0.0, 0
        while at < len(text) and (term := _TERM.match(text, at)):
            value = float(term["sign"] + (term["constant"] or term["factor"] or "1"))
            if term["column"]:
                column = one_column(term["column"].strip(), columns, "--log-prob")
                factors[column] = factors.get(column, 0.0) + value
            else:
                constant += value
            at = term.end()
        if at < len(text) or not factors or not math.isfinite(constant + sum(factors.values())):
            raise ValueError(f"--log-prob takes a column, or a sum such as loglike+logprior-4.6; got {quoted(text)}")
        return cls(tuple(factors), tuple(factors.values()), constant)

    def __call__(self, values: Floats) -> Floats:
        """The log density of each row of `values`, which holds `columns`."""
        total = np.full(len(values), self.constant)
        with quietly():
            for factor, column in zip(self.factors, values.T, strict=True):
                total += factor * column
        return total

    def __str__(self) -> str:
        terms = [
            ("-" if factor < 0 else "+") + ("" if abs(factor) == 1 else f"{abs(factor):.10g}*") + column
            for factor, column in zip(self.factors, self.columns, strict=True)
        ]
        return ("".join(terms) + (f"{self.constant:+.10g}" if self.constant else "")).removeprefix("+")


def log_jacobian(draws: Floats, low: Floats, high: Floats) -> Floats:
    """log |dx/du| of the maps that Stan, PyMC and NumPyro use: exp for one bound, a scaled logistic for two."""
    below, above = np.isfinite(low), np.isfinite(high)
    with quietly():
        total: Floats = np.log(draws[:, below] - low[below]).sum(axis=1)
        total += np.log(high[above] - draws[:, above]).sum(axis=1)
        total -= np.log((high - low)[below & above]).sum()
    return total


def rounding_step(values: Floats) -> float:
    """The coarsest decimal or binary grid that the values lie on; 0 if it is fine, or they are too few to tell."""
    values = values[np.abs(values) < 1e15]
    if len(values) < 30:
        return 0.0
    for step in (1.0, 0.5, 0.25, 0.125, 0.1, 0.0625, 0.03125, 0.01):
        # Past this size the gaps between doubles would put any value on the grid.
        if np.abs(values).max() < step * 1e12 and np.abs(values / step - np.round(values / step)).max() < 1e-3:
            # A flat density is exact; one that rounding has flattened is large.
            return step if np.ptp(values) or np.abs(values[0]) >= 1e5 else 0.0
    return 0.0

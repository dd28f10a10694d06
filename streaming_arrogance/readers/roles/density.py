"""The log density of a row, as a sum of its columns."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streaming_arrogance.base.arrays import Floats
from streaming_arrogance.base.numerics import quietly
from streaming_arrogance.readers.errors import quoted
from streaming_arrogance.readers.roles.names import is_negated, one_column

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_TERM = (
    rf"\s*(?P<sign>[+-]?)\s*(?:(?P<constant>{_NUMBER})\s*(?=[+-]|$)"
    rf"|(?:(?P<factor>{_NUMBER})\s*\*\s*)?(?P<column>{{known}}[^+*-]+)\s*(?=[+-]|$))"
)


@dataclass(frozen=True)
class Density:
    columns: tuple[str, ...]
    factors: tuple[float, ...]
    constant: float | None = None  # even 0 is the user's word that the constants are accounted for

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
        constants, at = [], 0
        # A name may itself hold a sign, as log-posterior does.
        signed = [name for name in columns if re.search(r"[+*-]", name) and name.casefold() in text.casefold()]
        known = "".join(f"{re.escape(name)}|" for name in sorted(signed, key=len, reverse=True))
        pattern = re.compile(_TERM.format(known=known), re.IGNORECASE)
        while at < len(text) and (term := pattern.match(text, at)):
            value = float(term["sign"] + (term["constant"] or term["factor"] or "1"))
            if term["column"]:
                column = one_column(term["column"].strip(), columns, "--log-prob")
                factors[column] = factors.get(column, 0.0) + value
            else:
                constants.append(value)
            at = term.end()
        if at < len(text) or not factors or not math.isfinite(sum(constants) + sum(factors.values())):
            raise ValueError(f"--log-prob takes a column, or a sum such as loglike+logprior-4.6; got {quoted(text)}")
        return cls(tuple(factors), tuple(factors.values()), sum(constants) if constants else None)

    def __call__(self, values: Floats) -> Floats:
        """The log density of each row of `values`, which holds `columns`."""
        total = np.full(len(values), self.constant or 0.0)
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


def constrained_gradient(gradient: Floats, draws: Floats, low: Floats, high: Floats) -> Floats:
    """The chain rule, from the gradient in u of a density with the Jacobian to the gradient in x of that without."""
    with quietly():
        rising, falling = 1 / (draws - low), 1 / (high - draws)
        du_dx = np.where(np.isfinite(low), rising + falling, np.where(np.isfinite(high), -falling, 1.0))
        result: Floats = gradient * du_dx - (rising - falling)
    return result

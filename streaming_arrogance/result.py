"""What an estimator reports."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from streaming_arrogance.base.settings import check_std_error
from streaming_arrogance.base.stored import stored
from streaming_arrogance.base.text import decimals_for, plus_minus, printable

Phase = Literal["calibrating", "building", "accumulating"]


@stored("warning")
@dataclass(frozen=True)
class Caveat:
    """A reason not to believe a result: a stable `code`, and a `message` that names a remedy."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"[{self.code}] {self.message}"


@stored("diagnostics")
@dataclass(frozen=True)
class Diagnostics:
    """The figures behind the verdict; nan where there is none yet."""

    degrees_of_freedom: float = math.nan
    effective_draws: float = math.nan
    leak_allowance: float = math.nan
    pareto_k: float = math.nan
    hill_k: float = math.nan
    consistency_t: float = math.nan
    consistency_limit: float = math.nan
    r_hat: float = math.nan
    chain_disagreement_p: float = math.nan
    drift_p: float = math.nan
    shift_p: float = math.nan
    burn_in_draws: float = math.nan
    variance_per_draw: float = math.nan
    best_variance_per_draw: float = math.nan
    rounding_allowance: float = math.nan
    target_misfit: float = math.nan
    bridge_overlap: float = math.nan


@stored("result")
@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The evidence so far, in natural logs, and whether to believe it."""

    log_z: float
    std_error: float
    interval: tuple[float, float]
    level: float
    phase: Phase
    n_seen: int
    n_used: int
    warnings: tuple[Caveat, ...] = ()
    notes: tuple[str, ...] = ()
    target: str | None = None
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    bridge_calls: int = 0

    @property
    def bridged(self) -> bool:
        """True when the result comes from the bridge step."""
        return self.bridge_calls > 0

    @property
    def reliable(self) -> bool:
        """True when there is an estimate and no warning."""
        return math.isfinite(self.log_z) and not self.warnings

    def draws_needed(self, std_error: float) -> int | None:
        """Further draws, over all chains, to reach this error: 0 if it is reached, None before there is an estimate."""
        std_error = check_std_error(std_error)
        if not math.isfinite(self.std_error):
            return None
        if self.std_error <= std_error:
            return 0
        now, best = self.diagnostics.variance_per_draw, self.diagnostics.best_variance_per_draw
        if not 0 < best <= now < math.inf:
            now = best = self.std_error**2 * max(self.n_used, 1)
        # Targets keep improving: the variance per draw falls in inverse proportion to the run's length, down to `best`.
        seen, missing = max(self.n_seen, 1), min(1 / std_error / std_error, 1e200) - self.std_error**-2
        while_improving = min(missing, seen * ((now / best) ** 2 - 1) / (2 * now))
        draws = seen * (math.sqrt(1 + 2 * now * while_improving / seen) - 1) + best * (missing - while_improving)
        return max(1, math.ceil(draws))

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, with None for nan."""
        return {
            "log_z": finite_or_none(self.log_z),
            "std_error": finite_or_none(self.std_error),
            "interval": [finite_or_none(end) for end in self.interval],
            "level": self.level,
            "phase": self.phase,
            "n_seen": self.n_seen,
            "n_used": self.n_used,
            "reliable": self.reliable,
            "warnings": [asdict(warning) for warning in self.warnings],
            "notes": list(self.notes),
            "target": self.target,
            "bridged": self.bridged,
            "bridge_calls": self.bridge_calls,
            "diagnostics": _figures(asdict(self.diagnostics)),
        }

    def __eq__(self, other: object) -> bool:
        # Field by field, nan would make a result with no estimate unequal to itself.
        return self.to_dict() == other.to_dict() if isinstance(other, Result) else NotImplemented

    def __hash__(self) -> int:
        return hash((finite_or_none(self.log_z), self.n_seen, self.n_used))

    def __str__(self) -> str:
        lines = [self._headline()]
        if math.isfinite(self.log_z):
            places = decimals_for(self.std_error)
            low, high = self.interval
            lines.append(
                f"  {100 * self.level:g}% interval {low:.{places}f} to {high:.{places}f};"
                f" {self.n_used:,} of {self.n_seen:,} draws used; target: {self.target}"
                + (f"; bridged with {self.bridge_calls:,} calls" if self.bridged else "")
            )
        lines += [f"  warning {warning}" for warning in self.warnings]
        lines += [f"  note: {note}" for note in self.notes]
        if self.reliable:
            lines.append("  assumes that log_prob keeps every constant, and that the chains found every mode")
        return "\n".join(map(printable, lines))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(str(self))}</pre>'

    def _headline(self) -> str:
        if not math.isfinite(self.log_z):
            return f"log Z: no estimate yet ({self.phase}, {self.n_seen:,} draws seen)"
        return f"log Z = {plus_minus(self.log_z, self.std_error)}" + ("" if self.reliable else "  UNRELIABLE")


def with_warning(result: Result, code: str, message: str) -> Result:
    return replace(result, warnings=(*result.warnings, Caveat(code, message)))


def with_note(result: Result, note: str) -> Result:
    return replace(result, notes=(*result.notes, note))


def finite_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _figures(values: Mapping[str, float]) -> dict[str, float | None]:
    return {name: finite_or_none(value) for name, value in values.items()}

"""An estimator's options, checked once and put in one form."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from streaming_arrogance.base.arrays import Floats
from streaming_arrogance.base.stored import stored

MAX_NDIM = 2_000
MAX_CHAINS = 30_000
METHODS = ("auto", "histogram")

Bound = Sequence[float | None] | Floats | None
Bounds = Sequence[Bound] | Mapping[str, Bound] | Floats | None


@stored("settings")
@dataclass(frozen=True)
class Settings:
    ndim: int
    nchains: int
    method: str
    bounds: tuple[tuple[float, float], ...]
    names: tuple[str, ...]
    burn_in: int | str
    seed: int

    @cached_property
    def low(self) -> Floats:
        return np.array([low for low, _ in self.bounds])

    @cached_property
    def high(self) -> Floats:
        return np.array([high for _, high in self.bounds])

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.bounds).any())

    @cached_property
    def step_shapes(self) -> tuple[object, ...]:
        """The shapes that the draws and log densities of one step may have."""
        return tuple(((*rows, self.ndim), rows) for rows in ((self.nchains,), (1, self.nchains)))

    def differences(self, other: Settings) -> list[str]:
        """In words, each option in which `other` differs."""
        pairs = ((field.name, getattr(self, field.name), getattr(other, field.name)) for field in fields(self))
        return [f"{name} is {ours!r:.200}, not {theirs!r:.200}" for name, ours, theirs in pairs if ours != theirs]

    def check(self) -> None:
        if self != make_settings(*(getattr(self, field.name) for field in fields(self))):
            raise ValueError("the settings are not in their standard form")


def make_settings(
    ndim: int, nchains: int, method: str, bounds: Bounds, names: Iterable[str] | None, burn_in: int | str, seed: int
) -> Settings:
    ndim = whole_number("ndim", ndim, 1, MAX_NDIM)
    nchains = whole_number("nchains", nchains, 1, MAX_CHAINS)
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f'method must be "auto" or "histogram", got {method!r}')
    if not (isinstance(burn_in, str) and burn_in == "auto"):
        burn_in = whole_number('burn_in, unless it is "auto",', burn_in, 0, 2**62)
    labels = _names(names, ndim)
    seed = whole_number("seed", seed, 0, 2**64 - 1)
    return Settings(ndim, nchains, method, _bounds(bounds, labels), labels, burn_in, seed)


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        allowed = f"from {least} to {most:,}" if most < 2**62 else f"from {least} to 2**{most.bit_length() - 1}"
        raise ValueError(f"{name} must be a whole number {allowed}, got {value!r}")
    return int(value)


def check_std_error(std_error: Any) -> float:
    if not isinstance(std_error, numbers.Real) or not 0 < float(std_error) < math.inf:
        raise ValueError(f"std_error must be a positive number, got {std_error!r}")
    return float(std_error)


def check_level(level: Any) -> float:
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, got {level!r}")
    return float(level)


def _names(names: Iterable[str] | None, ndim: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"x{axis}" for axis in range(ndim))
    labels = (names,) if isinstance(names, str) or not isinstance(names, Iterable) else tuple(names)
    if len(labels) != ndim or not all(isinstance(label, str) for label in labels):
        raise ValueError(f"names must be {ndim} strings, one for each parameter, got {labels!r:.200}")
    if len(set(labels)) < ndim:
        raise ValueError(f"names must differ, but {max(labels, key=labels.count)!r} is repeated")
    return tuple(map(str, labels))


def _bounds(bounds: Any, names: tuple[str, ...]) -> tuple[tuple[float, float], ...]:
    if bounds is None:
        bounds = {}
    if isinstance(bounds, Mapping):
        unknown = [name for name in bounds if name not in names]
        if unknown:
            raise ValueError(f"bounds name {unknown[0]!r}, which is not among the names {list(names)!r:.200}")
        bounds = [bounds.get(name) for name in names]
    pairs = list(bounds) if isinstance(bounds, Iterable) else []
    if len(names) == 1 and len(pairs) == 2 and not any(isinstance(end, Iterable) for end in pairs):
        pairs = [pairs]
    if len(pairs) != len(names):
        raise ValueError(f"bounds must hold a (low, high) for each of {len(names)} parameters, got {bounds!r:.200}")
    return tuple(_interval(name, pair) for name, pair in zip(names, pairs, strict=True))


def _interval(name: str, pair: Any) -> tuple[float, float]:
    try:
        low, high = (None, None) if pair is None else pair
        ends = (-math.inf if low is None else float(low) + 0.0, math.inf if high is None else float(high) + 0.0)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"the bounds of {name!r} must be a pair (low, high), got {pair!r:.200}") from None
    if not ends[0] < ends[1]:
        raise ValueError(f"the bounds of {name!r} must have low < high, got {pair!r}")
    return ends

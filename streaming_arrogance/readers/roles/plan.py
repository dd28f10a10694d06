"""How to read one source: the part each column plays, and what the user should be told."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from streaming_arrogance.readers.errors import listed
from streaming_arrogance.readers.options import OPEN, Bounds, Options
from streaming_arrogance.readers.roles import names
from streaming_arrogance.readers.roles.density import Density
from streaming_arrogance.readers.source import Source


@dataclass
class Plan:
    source: Source
    kind: str
    params: tuple[str, ...]
    density: Density
    weights: str | None = None
    chain: tuple[str, ...] = ()
    bounds: Bounds = field(default_factory=dict)
    jacobian: bool = False
    temperature: float = 1.0
    padded: bool = False  # arrays, where a row of nan is no draw and -inf may come at any step
    statistics: tuple[str, ...] = ()  # the sampler's own columns, not worth listing as unused
    notes: list[str] = field(default_factory=list)
    warnings: dict[str, str] = field(default_factory=dict)

    def apply(self, options: Options) -> Plan:
        """Take the options that mean the same in every format."""
        columns = self.source.columns
        if options.weights:
            self.weights = names.one_column(options.weights, columns, "--weights")
        if options.chain:
            if self.source.nchains > 1:
                raise ValueError(f"--chain does not apply: this {self.kind} keeps its chains apart itself")
            self.chain = (names.one_column(options.chain, columns, "--chain"),)
        self.bounds.update(names.bounds_by_column(options.bounds, self.params))
        self.jacobian = options.jacobian
        counts = Counter(columns)
        if repeated := [name for name in dict.fromkeys(self.columns()) if counts[name] > 1]:
            raise ValueError(f"more than one column is named {listed(repeated)}; give each its own name")
        self._warn_of_likelihood(options)
        return self

    def expect_params(self, sampled: Sequence[str]) -> None:
        """Warn unless the parameters are those that the file says were sampled."""
        if set(self.params) != set(sampled):
            self.warnings["wrong_parameters"] = (
                f"The log density is a density in {listed(sampled)}, the parameters that were sampled, but --params"
                f" names {listed(self.params)}. Leave --params out."
            )

    def columns(self) -> tuple[str, ...]:
        """The columns to read: parameters, the terms of the density, any weights, any chain labels."""
        return (*self.params, *self.density.columns, *([self.weights] if self.weights else []), *self.chain)

    def describe(self) -> str:
        """Which columns are used, for what."""
        shown = [f"{name} in {self._interval(name)}" if self._interval(name) else name for name in self.params]
        parts = [f"parameters {listed(shown, 30)}", f"log density {self.density}"]
        parts[-1] += " less the Jacobian of the bounds" if self.jacobian else ""
        parts += [f"weights {self.weights}"] if self.weights else []
        parts += [f"chains by {listed(self.chain)}"] if self.chain else []
        used = {*self.columns(), *self.statistics}
        unused = names.shortened([name for name in self.source.columns if name not in used], self.source.columns)
        parts += [f"not used: {listed(unused)}"] if unused else []
        return f"Read as {self.kind}: {'; '.join(parts)}."

    def _interval(self, name: str) -> str:
        low, high = self.bounds.get(name, OPEN)
        return "" if (low, high) == OPEN else f"({low:g}, {high:g})"

    def _warn_of_likelihood(self, options: Options) -> None:
        # A sum, even with 0, is the user's word that the prior is accounted for.
        text = (options.log_prob or "").strip()
        alone = text.removeprefix("-").casefold() == self.density.columns[0].casefold().removeprefix("-")
        if alone and names.is_a(names.LIKELIHOOD, text):
            self.warnings["likelihood_only"] = (
                f"By its name, {text} is a likelihood without the prior, so this is not the evidence. Add the log prior"
                " as a column or a number, as in --log-prob loglike+logprior or --log-prob loglike-4.6 (+0 if the"
                " column holds it already)."
            )


def refuse_jacobian(options: Options, kind: str) -> None:
    if options.jacobian:
        raise ValueError(f"--jacobian does not apply: the log density of {kind} already goes with its draws")

"""CosmoSIS's text output, whose comments hold the sampler's settings and a copy of the values and priors files."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from streaming_arrogance.base.settings import MAX_CHAINS
from streaming_arrogance.readers.containers import cells
from streaming_arrogance.readers.containers.header import Line, find_header
from streaming_arrogance.readers.containers.lines import settings_in
from streaming_arrogance.readers.containers.text import TextSource
from streaming_arrogance.readers.errors import listed, quoted
from streaming_arrogance.readers.formats.table import find_weights
from streaming_arrogance.readers.options import OPEN, Options
from streaming_arrogance.readers.roles import names
from streaming_arrogance.readers.roles.density import Density
from streaming_arrogance.readers.roles.plan import Plan, refuse_flat_prior

_ENSEMBLES = ("emcee", "zeus")
_EXACT = (*_ENSEMBLES, "metropolis", "multinest", "polychord", "nautilus", "dynesty")
# CosmoSIS knows a family by its first three letters. It normalises these within the range, but not a table.
_NORMALISED = ("uni", "gau", "nor", "exp", "one")


def wrote(opening: Sequence[Line]) -> bool:
    return {"sampler", "n_varied"} <= _settings(opening).keys()


def plan_cosmosis(path: Path, opening: Sequence[Line], options: Options, growing: bool) -> Plan:
    settings = _settings(opening)
    # Of the hundreds of comments, the header is the first to hold a name such as section--name.
    header = [line for line in opening if re.search(r"\w--\w", line.text)][:1]
    dialect = find_header([line for line in opening if line in header or not cells.is_comment(line.text)])
    if dialect is None:
        raise ValueError("comes from CosmoSIS, but has lost the first line, which names its columns")
    source = TextSource(path, replace(dialect, columns=tuple(name.lstrip("#") for name in dialect.columns)), growing)
    sampler = settings["sampler"]
    if sampler in _ENSEMBLES:
        source.nchains = _count(settings, "walkers", MAX_CHAINS)
    values, priors = _copied_file(opening, "VALUES"), _copied_file(opening, "PRIORS")
    # The varied parameters come first, unless the columns have been moved.
    named = sorted((name for name in source.columns if "--" in name), key=lambda name: not _is_varied(name, values))
    sampled = tuple(named[: _count(settings, "n_varied", len(named))])
    rest = [name for name in source.columns if "--" not in name]
    stored = [*names.having(names.BARE_DENSITY, rest), *names.having(names.BARE_LIKELIHOOD, rest), "post"][0]
    density = Density.parse(options.log_prob or stored, source.columns)
    params = names.select(options.params, source.columns) or sampled
    # Its first dynesty sampler saved no post column, and counted the prior twice.
    is_exact = sampler in _EXACT and (sampler != "dynesty" or names.is_a(names.BARE_DENSITY, stored))
    log_weights = names.having(names.LOG_WEIGHT, rest) if is_exact and not names.having(names.WEIGHT, rest) else []
    weights = options.weights or next(iter(log_weights), None) or find_weights(rest)
    plan = Plan(source, "CosmoSIS output", params, density, weights)
    plan.expect_params(sampled)
    plan.bounds = {name: _support(values.get(name.lower(), ""), priors.get(name.lower(), "")) for name in params}
    plan.apply(options)
    if names.having(names.BARE_PRIOR, rest) and names.is_a(names.BARE_DENSITY, density.columns[0]):
        refuse_flat_prior(options, "CosmoSIS")
    elif len(density.columns) == 1:
        plan.expect_prior(f"Without CosmoSIS's prior column, {density} is not known to hold the priors' constants.")
    tabulated = [name for name in params if not (priors.get(name.lower()) or "uniform").startswith(_NORMALISED)]
    if tabulated and density.constant is None:
        plan.warnings["unnormalised_prior"] = (
            f"CosmoSIS does not normalise a tabulated prior, such as that of {listed(tabulated)}. Subtract the log of"
            f" the table's area within the parameter's range, as in --log-prob={density}+0.693 for an area of 1/2, or"
            " add +0 if it is 1."
        )
    if not is_exact:
        plan.doubt_sampler(f"CosmoSIS's sampler {quoted(sampler)}", options)
    plan.notes.append("CosmoSIS takes likelihoods as given: log Z lacks any constant that they lack.")
    return plan


def _settings(opening: Sequence[Line]) -> dict[str, str]:
    return settings_in(line.text for line in opening if cells.is_comment(line.text) and "##" not in line.text[:4])


def _count(settings: dict[str, str], key: str, most: int) -> int:
    text = settings.get(key, "")
    if not (re.fullmatch(r"[0-9]{1,9}", text) and 1 <= int(text) <= most):
        raise ValueError(f"comes from CosmoSIS, but its {key} is {quoted(text)} and not a number from 1 to {most:,}")
    return int(text)


def _copied_file(opening: Sequence[Line], title: str) -> dict[str, str]:
    """The entries of one of the .ini files, by the name of their column."""
    entries, section, inside = {}, "", False
    for _, text in opening:
        inside = f"START_OF_{title}_INI" in text or (inside and f"END_OF_{title}_INI" not in text)
        if inside and (heading := re.match(r'[\s"#]*\[(.+?)\]', text)):
            section = heading[1].strip().lower()
        elif inside:
            entries.update({f"{section}--{key}": value for key, value in settings_in([text]).items()})
    return entries


def _is_varied(name: str, values: dict[str, str]) -> bool:
    low, high = _range(values.get(name.lower(), ""))
    return -math.inf < low < high


def _range(value: str) -> tuple[float, float]:
    """A value is "min start max", "min max", or one number if it is fixed."""
    words = value.split()
    return _ends(words[::2] if len(words) == 3 else words)


def _support(value: str, prior: str) -> tuple[float, float]:
    """A uniform or 1/x prior narrows the range, and an exponential or 1/x one starts at 0 at the least."""
    (low, high), (family, *arguments) = _range(value), prior.split() or [""]
    least, most = _ends(arguments) if family.startswith(("uni", "one")) else OPEN
    least = max(least, 0.0) if family.startswith(("exp", "one")) else least
    return (max(low, least), min(high, most)) if max(low, least) < min(high, most) else OPEN


def _ends(words: Sequence[str]) -> tuple[float, float]:
    numbers = [number for number in map(cells.number, words) if number is not None]
    return (numbers[0], numbers[1]) if len(numbers) == 2 else OPEN

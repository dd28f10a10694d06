"""GetDist's format, which CosmoMC writes too: no header, and the names in root.paramnames. Also its MCSamples."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streaming_arrogance.readers.containers import cells
from streaming_arrogance.readers.containers.header import Line, headerless
from streaming_arrogance.readers.containers.lines import settings_in, side_file_lines
from streaming_arrogance.readers.containers.memory import columns_source
from streaming_arrogance.readers.containers.text import TextSource
from streaming_arrogance.readers.errors import quoted
from streaming_arrogance.readers.formats import foreign, montepython
from streaming_arrogance.readers.formats.cobaya import CONSTANTS_NOTE, has_cobaya_columns, settle_density
from streaming_arrogance.readers.options import OPEN, Options
from streaming_arrogance.readers.paths import side_file
from streaming_arrogance.readers.roles import names
from streaming_arrogance.readers.roles.density import Density
from streaming_arrogance.readers.roles.plan import Plan, refuse_flat_prior
from streaming_arrogance.readers.source import Source, head

_SECOND = "minuslogpost"
_PERIODIC = ("periodic", "t", "true")


def plan_getdist(path: Path, opening: Sequence[Line], options: Options, growing: bool) -> Plan:
    entries = list(_records(side_file(path, ".paramnames")))
    variables = [entry.removesuffix("*") for entry in entries]
    if not has_cobaya_columns(variables) and montepython.wrote(path, opening):
        columns = ["weight", montepython.SECOND, *(variables or montepython.variables(path))]
        return montepython.plan_montepython(path, TextSource(path, headerless(opening, columns), growing), options)
    source = TextSource(path, headerless(opening, ["weight", _SECOND, *variables]), growing)
    properties = settings_in(side_file_lines(side_file(path, ".properties.ini")))
    return _plan(path, source, entries, _records(side_file(path, ".ranges")), properties, options)


def is_mcsamples(data: object) -> bool:
    return all(hasattr(data, name) for name in ("paramNames", "loglikes", "ranges"))


def plan_mcsamples(label: str, samples: Any, options: Options) -> Plan:
    """The files that the samples were loaded from, if any, tell who wrote them."""
    if samples.samples is None or samples.loglikes is None:
        raise ValueError("holds no draws with loglikes, which must be minus the log of likelihood times prior")
    path = Path(f"{samples.root}.txt") if getattr(samples, "root", None) else None
    parameters = samples.paramNames.names
    variables = [parameter.name for parameter in parameters]
    is_cobaya = has_cobaya_columns(variables)
    if path and not is_cobaya and (sampler := foreign.nested_sampler(path, ())):
        raise foreign.nested_refusal(sampler)
    is_montepython = path is not None and not is_cobaya and montepython.wrote(path, ())
    rows = np.arange(len(samples.samples))
    columns = [
        ("weight", np.ones(len(rows)) if samples.weights is None else samples.weights),
        (montepython.SECOND if is_montepython else _SECOND, samples.loglikes),
        *zip(variables, samples.samples.T, strict=True),
        ("chain", np.searchsorted([] if samples.chain_offsets is None else samples.chain_offsets, rows, "right")),
    ]
    source = columns_source(label, columns)
    if path and is_montepython:
        plan = montepython.plan_montepython(path, source, options, variables)
    else:
        entries = [parameter.name + "*" * bool(parameter.isDerived) for parameter in parameters]
        ranges, periodic = samples.ranges, getattr(samples.ranges, "periodic", ())
        records = {
            name: [str(ranges.lower.get(name, "N")), str(ranges.upper.get(name, "N")), str(name in periodic)]
            for name in ranges.names
        }
        stored = samples.properties.params if samples.properties else {}
        plan = _plan(path, source, entries, records, {key: str(value) for key, value in stored.items()}, options)
    plan.chain = plan.chain or ("chain",)
    return plan


def _plan(
    path: Path | None,
    source: Source,
    entries: Sequence[str],
    ranges: Mapping[str, Sequence[str]],
    properties: Mapping[str, str],
    options: Options,
) -> Plan:
    declared = names.declared(replace(options, params=()), entries)
    unstarred = [entry for entry in entries if not entry.endswith("*") and not _is_fixed(ranges.get(entry, ()))]
    sampled = tuple(entry for entry in unstarred if entry in declared or not names.is_density_part(entry))
    params = names.select(options.params, [entry.removesuffix("*") for entry in entries]) or sampled
    if not params:
        raise ValueError("its .paramnames names no parameter that is not derived")
    plan = Plan(source, "a GetDist chain", params, Density.of(_SECOND), "weight")
    # Without a single star, the file may simply not mark its derived parameters.
    if any(entry.endswith("*") or names.is_density_part(entry) for entry in entries):
        plan.expect_params(sampled)
    ranges = {name: ranges[name] for name in params if name in ranges}
    plan.bounds = {name: _interval(name, words) for name, words in ranges.items()}
    plan.periodic = tuple(name for name, words in ranges.items() if "".join(words[2:3]).lower() in _PERIODIC)
    inputs = settings_in(side_file_lines(side_file(path, ".inputparams")))
    if has_cobaya_columns(source.columns):
        refuse_flat_prior(options, "Cobaya")
        plan.notes.append(CONSTANTS_NOTE)
    elif properties.get("sampler", "").startswith("nested") and not options.log_prob:
        raise ValueError(
            "comes from a nested sampler, which gives the evidence itself and seldom saves the prior. If you know what"
            f" its second column holds, give the log posterior as a sum, such as --log-prob=-0.5*{_SECOND}-4.6."
        )
    settle_density(plan, options, _temperature(properties, inputs))
    if inputs or "chi2_prior" in source.columns or side_file(path, ".likelihoods"):
        _expect_cosmomc_priors(plan, inputs)
    elif not (has_cobaya_columns(source.columns) or options.log_prob):
        doubt = "GetDist's format does not say whether its second column holds the priors' constants"
        # A flat prior's volume can be missing only where there is a box, or a file whose ranges are lost.
        if (path and not ranges) or any(0 < abs(plan.log_volume([name])) < math.inf for name in params):
            plan.expect_prior(f"{doubt}, and CosmoMC leaves them out.")
        else:
            plan.notes.append(f"{doubt}. Log Z is right only if the priors in it are normalised.")
    return plan


def _expect_cosmomc_priors(plan: Plan, inputs: Mapping[str, str]) -> None:
    """CosmoMC counts a flat prior as 0, and a Gaussian one as half its squared deviation."""
    plan.expect_prior("CosmoMC leaves its priors' constants out of the second column, so this is not the evidence.")
    used = {name.lower() for name in plan.source.columns}
    is_gaussian = any(value and key[6:-1] in used for key, value in inputs.items() if key.startswith("prior["))
    if "chi2_prior" in plan.source.columns:
        is_gaussian = bool(head(plan.source, ["chi2_prior"], 500).any())
    if is_gaussian and plan.density.constant is None:
        plan.warnings["unnormalised_prior"] = (
            "CosmoMC leaves out the constants of its priors, and this run has Gaussian ones, which --flat-prior does"
            " not cover. Name the parameters with flat priors in --flat-prior, and subtract log(sd) + 0.919 for each"
            f" Gaussian prior that its bounds do not cut, as in --log-prob=-{_SECOND}-4.6."
        )


def _records(path: Path | None) -> dict[str, list[str]]:
    """The further words of each line, by its first."""
    lines = [line.split() for line in side_file_lines(path) if line.split() and not cells.is_comment(line)]
    return {name: words for name, *words in lines}


def _is_fixed(words: Sequence[str]) -> bool:
    """GetDist gives a fixed parameter a range with equal ends."""
    ends = [cells.number(word) for word in words[:2]]
    return len(ends) == 2 and ends[0] is not None and ends[0] == ends[1]


def _interval(name: str, words: Sequence[str]) -> tuple[float, float]:
    ends = [open_end if end.upper() == "N" else cells.number(end) for end, open_end in zip(words, OPEN, strict=False)]
    low, high = ends if len(ends) == 2 else (None, None)
    if low is None or high is None or not low < high:
        raise ValueError(
            f"its .ranges must give {quoted(name)} a lower and a higher bound, or N; it has {quoted(' '.join(words))}"
        )
    return low, high


def _temperature(properties: Mapping[str, str], inputs: Mapping[str, str]) -> float:
    """GetDist's own record, or else CosmoMC's, less any cooling by GetDist. CosmoMC's action 1 reweights a chain."""
    sampled_at = inputs.get("redo_temp" if inputs.get("action") == "1" else "temperature")
    texts = (properties.get("temperature") or "1", "1")
    if sampled_at and "temperature" not in properties:
        texts = (sampled_at, properties.get("cooled", "1"))
    temperature, cooling = map(cells.number, texts)
    if temperature is None or not cooling:
        raise ValueError("the temperature in its .properties.ini or .inputparams is not a number")
    return temperature / cooling

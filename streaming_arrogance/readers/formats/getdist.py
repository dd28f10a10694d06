"""GetDist's format, which CosmoMC and MontePython write too: no header, and the names in root.paramnames."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path

from streaming_arrogance.readers.containers import cells
from streaming_arrogance.readers.containers.header import Line, headerless
from streaming_arrogance.readers.containers.lines import side_file_lines
from streaming_arrogance.readers.containers.text import TextSource
from streaming_arrogance.readers.errors import Refusal, quoted
from streaming_arrogance.readers.formats.cobaya import CONSTANTS_NOTE, has_cobaya_columns, settle_density
from streaming_arrogance.readers.options import OPEN, Bounds, Options
from streaming_arrogance.readers.paths import side_file
from streaming_arrogance.readers.roles import names
from streaming_arrogance.readers.roles.density import Density
from streaming_arrogance.readers.roles.plan import Plan, refuse_jacobian

_LOG_PARAM_ENTRY = re.compile(r"""data\.parameters\[['"](.+?)['"]\]\s*=\s*\[(.*?)\]""")


def plan_getdist(path: Path, paramnames: Path, opening: Sequence[Line], options: Options, growing: bool) -> Plan:
    refuse_jacobian(options, "a GetDist chain")
    entries = [words[0] for words in _records(paramnames)]
    variables = [entry.removesuffix("*") for entry in entries]
    montepython = not has_cobaya_columns(variables) and _is_montepython(path, opening)
    second = "minusloglike" if montepython else "minuslogpost"
    source = TextSource(path, headerless(opening, ["weight", second, *variables]), growing)
    _check_width(source, opening, paramnames)
    sampled = tuple(entry for entry in entries if not entry.endswith("*") and not names.is_density_part(entry))
    plan = Plan(source, "a GetDist chain", names.select(options.params, variables) or sampled, Density.of(second))
    if not plan.params:
        raise ValueError(f"{paramnames.name} names no parameter that is not derived")
    plan.weights = "weight"
    if montepython:
        return _plan_montepython(path, plan, options)
    # Without a single star, the file may simply not mark its derived parameters.
    if len(sampled) < len(entries):
        plan.expect_params(sampled)
    plan.bounds = _ranges(side_file(path, ".ranges"), plan.params)
    _judge_normalisation(path, plan, options)
    return settle_density(plan, options, _temperature(side_file(path, ".properties.ini")))


def _judge_normalisation(path: Path, plan: Plan, options: Options) -> None:
    columns = plan.source.columns
    if has_cobaya_columns(columns):
        plan.notes.append(CONSTANTS_NOTE)
    elif "chi2_prior" in columns or side_file(path, ".inputparams") or side_file(path, ".likelihoods"):
        if not options.log_prob or options.log_prob in columns:
            plan.warnings["unnormalised_prior"] = (
                "CosmoMC leaves the volume of flat priors and the constants of Gaussian ones out of its second column,"
                " so this is not the evidence. Add their logs, as in --log-prob=-minuslogpost-4.6."
            )
    else:
        plan.notes.append(
            "GetDist's format does not say whether its second column is normalised. Log Z is right only if that is"
            " minus the log of likelihood times prior, with every constant, flat priors' too."
        )


def _is_montepython(path: Path, opening: Sequence[Line]) -> bool:
    return (
        path.with_name("log.param").is_file()
        or re.fullmatch(r"\d{4}-\d\d-\d\d_\d+__\d+", path.stem) is not None
        or any(re.search(r"# After \d+ accepted steps", line.text) for line in opening)
    )


def _plan_montepython(path: Path, plan: Plan, options: Options) -> Plan:
    plan.kind = "a MontePython chain"
    priors = _montepython_priors(path.with_name("log.param"), plan.source.columns)
    if priors:
        plan.params = plan.params if options.params else tuple(priors)
        plan.bounds = {name: priors[name] for name in plan.params if name in priors}
        plan.expect_params(list(priors))
    if options.log_prob:
        return settle_density(plan, options, 1.0)
    reason = (
        "MontePython stores the likelihood alone, and the evidence needs the prior too. If the likelihood keeps its"
        " constants and the run was at temperature 1, subtract the log of the volume of the flat priors"
    )
    log_volume = sum(math.log(high - low) for low, high in priors.values())
    if not priors or not math.isfinite(log_volume):
        raise ValueError(
            f"{reason}, which must be finite, as in --log-prob=-minusloglike-4.6, and give their --bounds."
        )
    raise Refusal(f"{reason}, here taken from log.param.", log_prob=f"-minusloglike{-log_volume:+.10g}")


def _montepython_priors(path: Path, columns: Sequence[str]) -> Bounds:
    """Each entry of log.param is [mean, min, max, sigma, scale, role]; -1 and None are open ends."""
    priors = {}
    for line in side_file_lines(path) if path.is_file() else []:
        if (entry := _LOG_PARAM_ENTRY.match(line.strip())) and entry[1] in columns:
            fields = [field.strip() for field in entry[2].split(",")]
            if len(fields) >= 6 and cells.number(fields[3]) and "derived" not in fields[5]:
                low, high = (None if field == "-1" else cells.number(field) for field in fields[1:3])
                ends = (-math.inf if low is None else low, math.inf if high is None else high)
                priors[entry[1]] = ends if ends[0] < ends[1] else OPEN
    return priors


def _records(path: Path) -> list[list[str]]:
    return [line.split() for line in side_file_lines(path) if line.split() and not cells.is_comment(line)]


def _check_width(source: TextSource, opening: Sequence[Line], paramnames: Path) -> None:
    row = next(line for line in opening if line.number > source.dialect.header_line)
    width = len(cells.split(row.text, source.dialect.delimiter))
    if width != len(source.columns):
        raise ValueError(
            f"line {row.number} has {width} cells, but the weight, the log density and the names in {paramnames.name}"
            f" make {len(source.columns)}"
        )


def _ranges(path: Path | None, params: Sequence[str]) -> Bounds:
    bounds = {}
    for name, *ends in _records(path) if path else []:
        if path and name in params:
            values = [
                open_end if end.upper() == "N" else cells.number(end) for end, open_end in zip(ends, OPEN, strict=False)
            ]
            low, high = values if len(values) == 2 else (None, None)
            if low is None or high is None or not low < high:
                raise ValueError(
                    f"{path.name} must give {quoted(name)} a lower and a higher bound, or N; it has"
                    f" {quoted(' '.join(ends))}"
                )
            bounds[name] = (low, high)
    return bounds


def _temperature(path: Path | None) -> float:
    lines = side_file_lines(path) if path else []
    settings = {key.strip().lower(): value.strip() for key, _, value in (line.partition("=") for line in lines)}
    if settings.get("sampler", "").lower().startswith("nested"):
        raise ValueError("comes from a nested sampler, which gives the evidence itself; its rows are not an MCMC chain")
    temperature = cells.number(settings.get("temperature", "1").partition("#")[0].strip(" \t\"'"))
    if temperature is None:
        raise ValueError("the temperature in its .properties.ini is not a number")
    return temperature

"""MontePython's chains: GetDist's layout with the likelihood alone, described by the folder's log.param."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path

from streaming_arrogance.readers.containers import cells
from streaming_arrogance.readers.containers.header import Line
from streaming_arrogance.readers.containers.lines import side_file_lines
from streaming_arrogance.readers.errors import Refusal, listed
from streaming_arrogance.readers.options import OPEN, Bounds, Options
from streaming_arrogance.readers.paths import stem_of
from streaming_arrogance.readers.roles import names
from streaming_arrogance.readers.roles.density import Density
from streaming_arrogance.readers.roles.plan import Plan
from streaming_arrogance.readers.source import Source

SECOND = "minusloglike"
_ENTRY = re.compile(r"""\s*data\.parameters\[\s*['"](.+?)['"]\s*\]\s*=\s*\[(.*?)\]""")


def is_named_so(path: Path) -> bool:
    return re.fullmatch(r"\d{4}-\d\d-\d\d_\d+__\d+", stem_of(path)) is not None


def wrote(path: Path, opening: Sequence[Line]) -> bool:
    has_comments = any(re.search(r"# After \d+ accepted steps", line.text) for line in opening)
    return has_comments or is_named_so(path) or path.with_name("log.param").is_file()


def variables(path: Path) -> list[str]:
    """The columns from the third on, for a chain that has no .paramnames."""
    varying, derived = _described(path)
    if not varying:
        raise ValueError("comes from MontePython, and needs its log.param or its .paramnames file beside it")
    return [*varying, *derived]


def plan_montepython(path: Path, source: Source, options: Options, variables: Sequence[str] = ()) -> Plan:
    variables = variables or source.columns[2:]
    varying, _ = _described(path)
    if missing := [name for name in varying if name not in variables]:
        raise ValueError(f"does not match log.param, which varies {listed(missing)}")
    params = names.select(options.params, variables) or tuple(varying or variables)
    density = Density.parse(options.log_prob or SECOND, source.columns)
    bounds = {name: varying[name] for name in params if name in varying}
    plan = Plan(source, "a MontePython chain", params, density, "weight", bounds=bounds).apply(options)
    plan.expect_params(list(varying or params))
    plan.notes.append(
        "MontePython does not record its temperature: log Z is right only if that was 1, and the likelihood keeps its"
        " constants."
    )
    if options.flat_prior:
        plan.expect_prior("MontePython stores the likelihood alone, and --flat-prior does not cover every parameter.")
    elif not options.log_prob:
        reason = "MontePython stores the likelihood alone, and the evidence needs the volume of its flat priors too"
        if unbounded := [name for name in params if plan.log_volume([name]) == math.inf]:
            raise ValueError(
                f"{reason}. That of {listed(unbounded)} has an open end, and so gives no evidence. Choose two ends for"
                f" each, as in --bounds {unbounded[0]}=LO:HI, and add --flat-prior."
            )
        raise Refusal(f"{reason}, which --flat-prior takes from the bounds.", flat_prior=True)
    return plan


def _described(path: Path) -> tuple[Bounds, list[str]]:
    """The varying parameters with their bounds, and the derived ones, in the order of the columns.

    Each entry of log.param is [mean, min, max, sigma, scale, role]; None and -1 are open ends, but -1.0 is a bound.
    """
    log = path.with_name("log.param")
    found = filter(None, map(_ENTRY.match, side_file_lines(log if log.is_file() else None)))
    # MontePython takes these characters out of a name when it writes .paramnames.
    entries = {
        re.sub(r"[$*&]", "", entry[1]): [field.strip(" \t'\"") for field in entry[2].split(",")] for entry in found
    }
    entries = {name: fields for name, fields in entries.items() if len(fields) >= 6}
    derived = [name for role in ("derived", "derived_lkl") for name, fields in entries.items() if fields[5] == role]
    varying = {}
    for name, fields in entries.items():
        if name not in derived and cells.number(fields[3]) != 0:
            low, high = (None if field == "-1" else cells.number(field) for field in fields[1:3])
            ends = (-math.inf if low is None else low, math.inf if high is None else high)
            varying[name] = ends if ends[0] < ends[1] else OPEN
    return varying, derived

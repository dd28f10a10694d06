"""CmdStan's CSV files: the draws, and the diagnostic file with their unconstrained values."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from streaming_arrogance.base.numerics import quietly
from streaming_arrogance.readers.containers import cells
from streaming_arrogance.readers.containers.header import Line
from streaming_arrogance.readers.containers.text import TextSource
from streaming_arrogance.readers.errors import NotReady, Refusal, quoted
from streaming_arrogance.readers.formats.table import find_chain
from streaming_arrogance.readers.options import OPEN, Options
from streaming_arrogance.readers.roles import names
from streaming_arrogance.readers.roles.density import Density, log_jacobian
from streaming_arrogance.readers.roles.guess import Roles, guess_roles
from streaming_arrogance.readers.roles.jacobian import STAN_NOTE, check_declared_bounds, refuse_discrete, unsettled
from streaming_arrogance.readers.roles.plan import Plan, refuse_jacobian
from streaming_arrogance.readers.source import head

LP = "lp__"
_FIRST_DRAWS = 100
_ADVICE = "Read CmdStan's diagnostic_file instead, or save the full log joint as a generated quantity for --log-prob."


def plan_stan(source: TextSource, opening: Sequence[Line], lines: Iterable[str], options: Options) -> Plan:
    """`lines` are the file's lines from the start."""
    settings = _settings(line.text for line in opening if line.number < source.dialect.header_line)
    _require_mcmc(settings)
    source.skip = _warm_up_rows(settings)
    # The checks below need a sample, so a file that is being followed must first have one.
    needed = _FIRST_DRAWS if source.growing else 1
    if len(head(source, [LP], 2 * needed)) < needed:
        raise NotReady(f"holds {'too few' if source.growing else 'no'} draws after its warm-up")
    statistics = tuple(name for name in source.columns if name.endswith("__"))
    variables = [name for name in source.columns if not (name.endswith("__") or name in source.dialect.text_columns)]
    # Only an exported table, which has lost Stan's comments, has columns such as chain and draw.
    is_extra = names.is_density_part if settings else names.is_bookkeeping
    variables = [name for name in variables if not is_extra(name)]
    if unconstrained := _diagnostic_parameters(source.columns):
        plan = _plan_diagnostic(source, unconstrained, options)
    else:
        dimensions = _dimensions(itertools.islice(lines, source.dialect.header_line + source.skip + 50))
        # The count helps only while the columns are in Stan's own order.
        plan = _plan_constrained(source, variables, dimensions if source.columns[0] == LP else None, options)
    plan.chain = plan.chain or find_chain(statistics if settings else source.columns)
    plan.statistics = statistics
    plan.notes += [f"Skipped the {source.skip:,} warm-up rows that open each chain."] if source.skip else []
    plan.notes.append(STAN_NOTE)
    return plan


def _plan_diagnostic(source: TextSource, params: tuple[str, ...], options: Options) -> Plan:
    refuse_jacobian(options, "a Stan diagnostic file")
    density = Density.parse(options.log_prob or LP, source.columns)
    plan = Plan(source, "a Stan diagnostic file", names.select(options.params, params) or params, density)
    plan.expect_params(params)
    if options.bounds:
        plan.notes.append("Ignored --bounds: a diagnostic file holds the unconstrained values of the parameters.")
    return plan.apply(replace(options, bounds={}))


def _plan_constrained(source: TextSource, variables: list[str], dimensions: int | None, options: Options) -> Plan:
    density = Density.parse(options.log_prob or LP, source.columns)
    full = next(filter(names.is_density_part, names.having(names.DENSITY, source.columns)), None)
    params = names.select(options.params, source.columns)
    if not (params or variables):
        raise ValueError("holds none of the model's variables")
    roles = Roles(params, (), ()) if params else _parameter_roles(source, variables, dimensions)
    if LP in density.columns and not options.jacobian:
        raise unsettled(source, options, LP, roles, full, _ADVICE)
    if options.jacobian and density.columns == (full,):
        raise Refusal(f"{full} is not lp__, so it has no Jacobian to remove. Leave --jacobian out.", jacobian=False)
    if not params and (len(roles.free) != dimensions or roles.derived):
        raise Refusal(
            "the file does not say where the parameters end and the transformed parameters and generated quantities"
            " begin. Check this guess against the parameters block of your model.",
            params=names.shortened(roles.free, source.columns),
        )
    refuse_discrete(guess_roles(source, roles.free).discrete, options)
    plan = Plan(source, "Stan output", roles.free, density).apply(options)
    check_declared_bounds(plan, options)
    if dimensions and dimensions != len(plan.params):
        plan.warnings["wrong_parameters"] = (
            f"Stan sampled {dimensions} dimensions, but {len(plan.params)} columns are read as parameters. Give"
            " --params all the variables of the parameters block, and no others."
        )
    elif full and plan.jacobian:
        _compare_with(full, plan)
    return plan


def _parameter_roles(source: TextSource, variables: list[str], dimensions: int | None) -> Roles:
    """Parameters come first, and the mass matrix has an entry for each of their dimensions."""
    if dimensions is None:
        return guess_roles(source, variables)
    columns: list[str] = []
    for elements in names.by_variable(variables).values():
        if len(columns) < dimensions:
            columns += elements
    roles = guess_roles(source, columns)
    while len(roles.free) < dimensions and len(columns) < len(variables):
        columns = variables[: len(columns) + dimensions - len(roles.free)]
        roles = guess_roles(source, columns)
    return roles


def _compare_with(full: str, plan: Plan) -> None:
    """Where the file also has the full log joint, dropped constants and missing bounds show."""
    sample = head(plan.source, [LP, full, *plan.params], 1000)
    low, high = np.array([plan.bounds.get(name, OPEN) for name in plan.params]).T
    with quietly():
        gaps = sample[:, 0] - log_jacobian(sample[:, 2:], low, high) - Density.of(full)(sample[:, 1:2])
        gaps = gaps[np.isfinite(gaps)]
        if len(gaps) and np.median(np.abs(gaps)) > 0.01 + 1e-5 * np.median(np.abs(sample[:, 0])):
            plan.warnings["dropped_constants"] = (
                f"lp__ less the Jacobian differs from {full} by about {np.median(gaps):.4g}: the model drops constants"
                f" with ~, or the bounds are not those it declares. Use --log-prob {full} in place of --jacobian."
            )


def _settings(comments: Iterable[str]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for comment in comments:
        if setting := re.match(r'[\s"]*#\s*(\w+)\s*=\s*([\w.]*)', comment):
            settings.setdefault(setting[1].lower(), setting[2].lower())
    return settings


def _require_mcmc(settings: dict[str, str]) -> None:
    method = settings.get("method", "sample")
    if settings.get("algorithm") == "fixed_param":
        method = "fixed_param"
    if method not in ("sample", "sampling"):
        raise ValueError(f"comes from Stan's {quoted(method)} method, whose rows are not MCMC draws from the posterior")


def _warm_up_rows(settings: dict[str, str]) -> int:
    if settings.get("save_warmup") not in ("true", "1"):
        return 0
    steps, thin = settings.get("num_warmup", settings.get("warmup", "")), settings.get("thin", "1")
    if not (re.fullmatch(r"[0-9]{1,9}", steps) and re.fullmatch(r"[1-9][0-9]{0,8}", thin)):
        raise ValueError("has warm-up rows (save_warmup), but its num_warmup and thin do not say how many")
    return math.ceil(int(steps) / int(thin))


def _diagnostic_parameters(columns: Sequence[str]) -> tuple[str, ...]:
    """The parameters, if the columns are those, their momenta and their gradients."""
    variables = [name for name in columns if not name.endswith("__")]
    params = variables[: len(variables) // 3]
    return tuple(params) if variables == [prefix + name for prefix in ("", "p_", "g_") for name in params] else ()


def _dimensions(lines: Iterable[str]) -> int | None:
    """The length of a row of the mass matrix, which is printed in comments after the warm-up."""
    for line, following in itertools.pairwise(line for line in lines if not cells.is_blank(line)):
        if "inverse mass matrix" in line and cells.is_comment(following):
            entries = re.findall(r'[^\s#;"]+', following.replace(", ", " "))
            entries = [entry.strip(",") for entry in entries if entry.strip(",")]
            return len(entries) if entries and all(cells.number(entry) is not None for entry in entries) else None
    return None

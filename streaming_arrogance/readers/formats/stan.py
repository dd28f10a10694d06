"""CmdStan's CSV files: the draws, and the diagnostic file with their unconstrained values."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from streaming_arrogance.base.numerics import quietly
from streaming_arrogance.readers.containers import cells
from streaming_arrogance.readers.containers.header import Line
from streaming_arrogance.readers.containers.lines import settings_in
from streaming_arrogance.readers.containers.text import TextSource
from streaming_arrogance.readers.errors import NotReady, Refusal, quoted
from streaming_arrogance.readers.formats.table import find_chain
from streaming_arrogance.readers.options import OPEN, Options
from streaming_arrogance.readers.roles import names
from streaming_arrogance.readers.roles.density import Density, log_jacobian
from streaming_arrogance.readers.roles.guess import Roles, guess_roles
from streaming_arrogance.readers.roles.jacobian import (
    STAN_NOTE,
    check_declared_bounds,
    pointing_to_the_program,
    refuse_discrete,
    unsettled,
    without_bounds,
)
from streaming_arrogance.readers.roles.namesakes import holds_labels
from streaming_arrogance.readers.roles.plan import Plan
from streaming_arrogance.readers.roles.vectors import check_vectors
from streaming_arrogance.readers.source import Source, head

LP = "lp__"
_FIRST_DRAWS = 100
_ADVICE = "Read CmdStan's diagnostic_file instead, or save the full log joint as a generated quantity for --log-prob."
_APPROXIMATE = {"log_p__", "log_g__", "log_q__", "lp_approx__"}  # columns of variational, laplace and pathfinder


class _Metric(NamedTuple):
    row: list[float]  # the diagonal of the inverse mass matrix, or its first row
    is_diagonal: bool


def wrote(columns: Sequence[str], opening: Sequence[Line]) -> bool:
    return (
        LP in columns
        or bool(_APPROXIMATE & set(columns))
        or run_settings(opening).get("method") == "generate_quantities"
    )


def plan_stan(source: Source, options: Options, opening: Sequence[Line] = (), lines: Iterable[str] = ()) -> Plan:
    """`lines` are the file's lines from the start. A table exported from Stan's output has none of its comments."""
    settings, metric = run_settings(opening), None
    require_mcmc(settings, source.columns)
    skip = warm_up_rows(settings)
    if isinstance(source, TextSource):
        source.skip = skip
        metric = _metric(itertools.islice(lines, source.dialect.header_line + skip + 50))
    # The checks below need a sample, so a file that is being followed must first have one.
    needed = _FIRST_DRAWS if source.growing else 1
    if len(stored := head(source, [LP], 2 * _FIRST_DRAWS)) < needed:
        raise NotReady(f"holds {'too few' if source.growing else 'no'} draws after its warm-up")
    if len(stored) > 1 and not stored.any():
        raise ValueError(
            f"its {LP} is 0 in every row, as Stan writes it for a model with no parameters and for methods other than"
            " MCMC. Without the log density of posterior draws there is no evidence to estimate."
        )
    statistics = tuple(name for name in source.columns if name.endswith("__"))
    variables = [name for name in source.columns if not (name.endswith("__") or name in source.text_columns)]
    # Only an exported table has columns such as chain and draw.
    labels = [name for name in variables if not settings and names.is_bookkeeping(name) and holds_labels(source, name)]
    variables = [name for name in variables if not (names.is_density_part(name) or name in labels)]
    if gradient := gradient_columns(source):
        plan = _plan_diagnostic(source, gradient, options)
    else:
        # The metric helps only while the columns are in Stan's own order.
        try:
            plan = _plan_constrained(source, variables, metric if source.columns[0] == LP else None, options)
        except Refusal as refusal:
            raise pointing_to_the_program(refusal) from None
    plan.chain = plan.chain or find_chain([*statistics, *labels, *sorted(source.text_columns)])
    plan.statistics = (*statistics, *(f"p_{name}" for name in gradient))
    if settings.get("algorithm", "hmc") not in ("hmc", "nuts"):
        plan.doubt_sampler(f"Stan's algorithm {quoted(settings['algorithm'])}", options)
    plan.notes += [f"Skipped the {skip:,} warm-up rows that open each chain."] if skip else []
    plan.notes.append(STAN_NOTE)
    return plan


def _plan_diagnostic(source: Source, gradient: dict[str, str], options: Options) -> Plan:
    params = tuple(gradient)
    density = Density.parse(options.log_prob or LP, source.columns)
    plan = Plan(source, "a Stan diagnostic file", names.select(options.params, params) or params, density)
    plan.expect_params(params)
    if density.columns == (LP,):
        # Stan saves the gradient of the potential energy, which is minus lp__.
        plan.gradient, plan.gradient_sign = gradient, -density.factors[0]
    return plan.apply(without_bounds(options, plan.notes))


def _plan_constrained(source: Source, variables: list[str], metric: _Metric | None, options: Options) -> Plan:
    dimensions = len(metric.row) if metric else None
    density = Density.parse(options.log_prob or LP, source.columns)
    full = next(filter(names.is_density_part, names.having(names.DENSITY, source.columns)), None)
    params = names.select(options.params, source.columns)
    if not (params or variables):
        raise ValueError("holds none of the model's variables")
    roles = Roles(params) if params else _parameter_roles(source, variables, dimensions)
    free = set(roles.free)
    in_order = [name for name in variables if name in free]
    variances = {}
    # A metric of ones was never adapted.
    if metric and metric.is_diagonal and len(in_order) == dimensions and set(metric.row) != {1.0}:
        variances = dict(zip(in_order, metric.row, strict=True))
    if LP in density.columns and not options.jacobian:
        raise unsettled(source, options, LP, roles, full, _ADVICE, variances)
    if options.jacobian and density.columns == (full,):
        raise Refusal(f"{full} is not lp__, so it has no Jacobian to remove. Leave --jacobian out.", jacobian=False)
    if not params and (len(roles.free) != dimensions or roles.derived):
        raise Refusal(
            "the file does not say where the parameters end and the transformed parameters and generated quantities"
            " begin. Check this guess against the parameters block of your model.",
            params=names.shortened(roles.free, source.columns),
        )
    refuse_discrete(guess_roles(source, roles.free), options)
    plan = Plan(source, "Stan output", roles.free, density, jacobian=options.jacobian).apply(options)
    check_declared_bounds(plan, options, variances)
    check_vectors(plan)
    if dimensions and dimensions != len(plan.params):
        plan.warnings["wrong_parameters"] = (
            f"Stan sampled {dimensions} dimensions, but {len(plan.params)} columns are read as parameters. Give"
            " --params all the variables of the parameters block, and no others."
        )
    elif full and plan.jacobian:
        _compare_with(full, plan)
    return plan


def _parameter_roles(source: Source, variables: list[str], dimensions: int | None) -> Roles:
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


def run_settings(opening: Sequence[Line]) -> dict[str, str]:
    """Those above the header, which is the first line that is no comment and holds a name such as lp__."""
    above = itertools.takewhile(lambda line: cells.is_comment(line.text) or "__" not in line.text, opening)
    return settings_in(line.text for line in above if cells.is_comment(line.text))


def require_mcmc(settings: dict[str, str], columns: Sequence[str]) -> None:
    method = "fixed_param" if settings.get("algorithm") == "fixed_param" else settings.get("method", "sample")
    if method not in ("sample", "sampling") or _APPROXIMATE & set(columns):
        origin = "an approximation" if method.startswith("sampl") else f"Stan's {quoted(method)} method"
        raise ValueError(
            f"comes from {origin}, whose rows are not MCMC draws with their {LP}; run Stan's sample method"
        )


def warm_up_rows(settings: dict[str, str]) -> int:
    if settings.get("save_warmup") not in ("true", "1"):
        return 0
    steps, thin = settings.get("num_warmup", settings.get("warmup", "")), settings.get("thin", "1")
    if not (re.fullmatch(r"[0-9]{1,9}", steps) and re.fullmatch(r"[1-9][0-9]{0,8}", thin)):
        raise ValueError("has warm-up rows (save_warmup), but its num_warmup and thin do not say how many")
    return math.ceil(int(steps) / int(thin))


def gradient_columns(source: Source) -> dict[str, str]:
    """Those of a diagnostic file, which holds nothing but each parameter, its momentum and its gradient."""
    columns = [name for name in source.columns if not (name.endswith("__") or name in source.text_columns)]
    present = set(columns)
    for momentum, gradient in (("p_", "g_"), ("P_", "G_")):
        params = [name for name in columns if {momentum + name, gradient + name} <= present]
        others = present - {prefix + name for prefix in ("", momentum, gradient) for name in params}
        if params and all(map(names.is_bookkeeping, others)):
            return {name: gradient + name for name in params}
    return {}


def _metric(lines: Iterable[str]) -> _Metric | None:
    """Stan prints it in comments after the warm-up."""
    for line, following in itertools.pairwise(line for line in lines if not cells.is_blank(line)):
        if "inverse mass matrix" in line and cells.is_comment(following):
            entries = [entry.strip(",") for entry in re.findall(r'[^\s#;"]+', following.replace(", ", " "))]
            row = [cells.number(entry) for entry in entries if entry]
            return _Metric([value or 0.0 for value in row], "Diagonal" in line) if row and None not in row else None
    return None

"""Cobaya's chains: root.N.txt, described by root.updated.yaml."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streaming_arrogance.base.extras import require
from streaming_arrogance.base.numerics import quietly
from streaming_arrogance.readers.containers import cells
from streaming_arrogance.readers.containers.lines import side_file_lines
from streaming_arrogance.readers.errors import Refusal, listed, quoted
from streaming_arrogance.readers.options import OPEN, Options
from streaming_arrogance.readers.paths import side_file
from streaming_arrogance.readers.roles import names
from streaming_arrogance.readers.roles.density import Density
from streaming_arrogance.readers.roles.guess import guess_roles
from streaming_arrogance.readers.roles.plan import Plan, refuse_flat_prior
from streaming_arrogance.readers.source import Source, head

# Unlike minuslogpost, this sum is not divided by the temperature.
_UNTEMPERED = Density(("minuslogprior", "chi2"), (-1.0, -0.5))
_TRUE = ("true", "yes", "on")
CONSTANTS_NOTE = (
    "Cobaya normalises its one-dimensional priors, but takes likelihoods and external priors as given: log Z lacks"
    " any constant that they lack."
)


def is_cobaya(path: Path | None, columns: Sequence[str]) -> bool:
    opens_so = [name.casefold() for name in columns[:2]] == ["weight", "minuslogpost"]
    return opens_so and (has_cobaya_columns(columns) or side_file(path, ".updated.yaml") is not None)


def has_cobaya_columns(columns: Sequence[str]) -> bool:
    return set(_UNTEMPERED.columns) <= set(columns)


def plan_cobaya(path: Path | None, source: Source, options: Options) -> Plan:
    refuse_flat_prior(options, "Cobaya")
    weight, minus_log_post = source.columns[:2]
    plan = Plan(source, "Cobaya output", names.select(options.params, source.columns), Density.of(minus_log_post))
    plan.weights = weight
    temperature = 1.0
    if described := side_file(path, ".updated.yaml"):
        info = _load(described)
        temperature = _mcmc_temperature(info, described)
        specs = {name: spec for name, spec in _section(info, "params").items() if _is_sampled(spec)}
        priors = {name: spec["prior"] for name, spec in specs.items()}
        if not priors or not priors.keys() <= set(source.columns):
            raise ValueError(
                f"does not match {described.name}, whose sampled parameters are {listed(priors) or 'none'}"
            )
        plan.params = plan.params or tuple(name for name in source.columns if name in priors)
        plan.expect_params(list(priors))
        plan.bounds = {name: _support(name, priors[name], described) for name in plan.params if name in priors}
        plan.periodic = tuple(name for name in plan.bounds if str(specs[name].get("periodic")).lower() in _TRUE)
        if others := [name for name in _section(info, "sampler") if name != "mcmc"]:
            plan.doubt_sampler(f"Cobaya's sampler {quoted(others[0])}", options)
    else:
        plan.params = plan.params or _undescribed_parameters(source)
        plan.notes.append("Found no .updated.yaml beside the chain, so the bounds of the priors were not read.")
    plan.notes.append(CONSTANTS_NOTE)
    return settle_density(plan, options, temperature)


def settle_density(plan: Plan, options: Options, temperature: float) -> Plan:
    """Undo the temperature of a chain whose second column is its density. The columns outrank a side file."""
    stored = plan.density
    if has_cobaya_columns(plan.source.columns):
        temperature = _measured_temperature(plan) or temperature
    if not 1 <= temperature < math.inf:
        raise ValueError(
            f"was sampled at temperature {temperature:g}, so its draws do not cover the posterior; sample at 1"
        )
    if temperature != 1:
        plan.temperature = temperature
        plan.density = replace(stored, factors=(-temperature,))
        plan.notes.append(
            f"The chain was sampled at temperature {temperature:g}, and is reweighted to the posterior. A run at"
            " temperature 1 would be more precise."
        )
        if has_cobaya_columns(plan.source.columns):
            plan.density = _UNTEMPERED
    if options.log_prob and (given := Density.parse(options.log_prob, plan.source.columns)) != stored:
        if temperature != 1 and stored.columns[0] in given.columns:
            # The user's sum means the column at temperature 1.
            factors = [
                f * temperature if c in stored.columns else f for c, f in zip(given.columns, given.factors, strict=True)
            ]
            given = replace(given, factors=tuple(factors))
        plan.density = given
    return plan.apply(options)


def _measured_temperature(plan: Plan) -> float | None:
    sample = head(plan.source, [*plan.density.columns, *_UNTEMPERED.columns], 500)
    if not sample[:, 0].any():
        return None
    with quietly():
        stored, full = plan.density(sample[:, :1]), _UNTEMPERED(sample[:, 1:])
        rounding = 1e-3 + 2e-5 * np.abs(sample).sum(axis=1)
        for temperature in (1.0, float(f"{stored @ full / (stored @ stored):.6g}")):
            if (np.abs(temperature * stored - full) <= rounding * max(temperature, 1)).all():
                return temperature
    plan.warnings["density_mismatch"] = (
        f"{plan.density.columns[0]} is not minuslogprior + chi2/2 over a temperature, as it is in a chain that Cobaya"
        " wrote. Read the original chain."
    )
    return None


def _undescribed_parameters(source: Source) -> tuple[str, ...]:
    candidates = [name for name in source.columns[2:] if not names.is_density_part(name)]
    if not candidates:
        raise ValueError("holds no parameters")
    raise Refusal(
        "only the .updated.yaml that Cobaya wrote says which columns were sampled and gives their bounds, and it is not"
        " beside the chain. Put it back, or check this guess against your model and add its --bounds.",
        params=guess_roles(source, candidates).free,
    )


def _load(path: Path) -> dict[str, Any]:
    yaml = require("yaml", "yaml")
    try:
        # This loader builds only strings, lists and dicts, whatever tags the file holds.
        info = yaml.load("\n".join(side_file_lines(path)), yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{path.name} is not valid YAML: {' '.join(str(error).split())[:300]}") from None
    if not isinstance(info, dict):
        raise ValueError(f"{path.name} does not describe a Cobaya run")
    return info


def _section(info: dict[str, Any], name: str) -> dict[str, Any]:
    section = info.get(name)
    return section if isinstance(section, dict) else {}


def _is_sampled(spec: object) -> bool:
    return isinstance(spec, dict) and isinstance(spec.get("prior"), dict | list)


def _mcmc_temperature(info: dict[str, Any], path: Path) -> float:
    samplers = _section(info, "sampler")
    if "polychord" in samplers:
        raise ValueError("comes from Cobaya's polychord, a nested sampler, which has written log Z to its .logZ file")
    if others := [name for name in samplers if name in ("minimize", "evaluate")]:
        raise ValueError(f"comes from Cobaya's {others[0]} sampler, whose rows are not an MCMC chain")
    # Post-processing writes the chain again at temperature 1.
    temperature = None if "post" in info else _section(samplers, "mcmc").get("temperature")
    try:
        return 1.0 if temperature in (None, "", "null", "~") else _number(temperature)
    except ValueError:
        raise ValueError(f"the temperature in {path.name} is not a number") from None


def _support(name: str, prior: Any, path: Path) -> tuple[float, float]:
    try:
        if isinstance(prior, list) and len(prior) != 2:
            raise ValueError("a list must hold its two ends")
        spec = {"min": prior[0], "max": prior[1]} if isinstance(prior, list) else dict(prior)
        family = spec.pop("dist", "uniform")
        numbers = {key: _number(value) for key, value in spec.items()}
        if "min" in numbers or "max" in numbers:
            low, high = numbers.pop("min", 0.0), numbers.pop("max", 1.0)
            if family in ("uniform", "truncnorm"):
                return _ordered(low, high)
            numbers.update(loc=low, scale=high - low)
        return OPEN if family == "norm" else _ordered(*_scipy_support(family, numbers))
    except (TypeError, ValueError) as error:
        raise ValueError(f"the prior of {quoted(name)} in {path.name} cannot be understood: {error}") from None


def _scipy_support(family: str, arguments: dict[str, float]) -> tuple[float, float]:
    from scipy import stats  # slow to import, and seldom needed

    distribution = getattr(stats, family, None)
    if not isinstance(distribution, stats.rv_continuous):
        raise ValueError(f"scipy.stats has no continuous distribution {quoted(family)}")
    with quietly():
        low, high = distribution.support(**arguments)
    return float(low), float(high)


def _ordered(low: float, high: float) -> tuple[float, float]:
    if not low < high:
        raise ValueError("it covers no interval")
    return low, high


def _number(text: Any) -> float:
    value = cells.number(text.lower().replace(".inf", "inf"), ".") if isinstance(text, str) else None
    if value is None:
        raise ValueError("it has a value that is not a number")
    return value

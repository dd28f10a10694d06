"""Plain tables, where the header alone says what each column is."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from streaming_arrogance.readers.errors import Refusal, listed
from streaming_arrogance.readers.options import Options
from streaming_arrogance.readers.roles import names
from streaming_arrogance.readers.roles.density import Density
from streaming_arrogance.readers.roles.plan import Plan
from streaming_arrogance.readers.source import Source


def plan_table(source: Source, options: Options, kind: str = "a table", not_numbers: Collection[str] = ()) -> Plan:
    columns = source.columns
    density = Density.parse(options.log_prob, columns) if options.log_prob else find_density(columns, options)
    params = names.select(options.params, columns)
    free = [name for name in columns if name not in params]
    weights = names.one_column(options.weights, columns, "--weights") if options.weights else _find_weights(free)
    chain = (names.one_column(options.chain, columns, "--chain"),) if options.chain else find_chain(free)
    if not params:
        taken = {*density.columns, weights, *chain, *not_numbers}
        params = tuple(name for name in columns if name not in taken and not names.is_bookkeeping(name))
    if not params:
        raise ValueError(f"no column is left to be a parameter among {listed(columns)}; name them with --params")
    plan = Plan(source, kind, params, density, weights, chain if source.nchains == 1 else ()).apply(options)
    if "diverging" in columns and density.columns in [("lp",), ("logp",)] and not _is_settled(options):
        plan.warnings["jacobian"] = (
            f"This looks exported from PyMC or NumPyro, where {density} includes the Jacobian of any bounded parameter."
            " Give the model's --bounds with --jacobian, or --jacobian alone if it has none."
        )
    return plan


def _is_settled(options: Options) -> bool:
    return options.jacobian or any(name.endswith("__") for name in options.params)


def find_chain(columns: Sequence[str]) -> tuple[str, ...]:
    """With both a chain and a walker column, each pair of labels is a chain."""
    return tuple(names.having(names.CHAIN, columns))


def find_density(columns: Sequence[str], options: Options) -> Density:
    candidates = [name for name in columns if name not in options.params]
    found = names.having(names.DENSITY, candidates)
    if len(set(found)) > 1:
        raise Refusal(
            f"each of {listed(found)} could be the log density. Name it with --log-prob, and the parameters with"
            " --params if another of these is one.",
            log_prob=max(found, key=len),
        )
    if found:
        return Density.of(found[0])
    likelihoods = names.having(names.LIKELIHOOD, candidates)
    parts = names.having(names.LOG_LIKELIHOOD, candidates)[:1] + names.having(names.LOG_PRIOR, candidates)[:1]
    if len(parts) == 2 and len(likelihoods) == 1 and not any(map(names.is_negated, parts)):
        return Density(tuple(parts), (1.0, 1.0))
    if likelihoods:
        raise ValueError(
            f"{likelihoods[0]} is a likelihood alone, and the evidence needs the log posterior: log likelihood plus"
            " log prior, with every constant. Save that as a column named log_prob, or give it as a sum, such as"
            " --log-prob loglike+logprior, or --log-prob=-0.5*chi2-4.6 where -4.6 stands for the constants."
        )
    raise ValueError(
        f"none of the columns {listed(columns, 30)} has a usual name for the log density (log_prob, logp, lnprob,"
        " log_posterior, minuslogpost). Name the one that holds log likelihood plus log prior with --log-prob."
    )


def _find_weights(columns: Sequence[str]) -> str | None:
    found = names.having(names.WEIGHT, columns)
    if len(set(found)) > 1:
        raise Refusal(f"each of {listed(found)} could be the weights. Name one with --weights.", weights=found[0])
    if not found and (logs := names.having(names.LOG_WEIGHT, columns)):
        raise ValueError(f"{logs[0]} holds the logs of weights; save the weights themselves, in a column named weight")
    return found[0] if found else None

"""The wording of every warning that the checks give. Codes are stable; docs/warnings.md explains each."""

from __future__ import annotations

from streaming_arrogance.result import Caveat


def constant_column(names: str) -> Caveat:
    return Caveat("constant_column", f"Constant, so not a parameter: {names}. Leave it out of the draws.")


def discrete_column(names: str) -> Caveat:
    return Caveat(
        "discrete_column",
        f"Discrete, or rounded too coarsely: {names}. Sum a discrete parameter out of the model, or store more digits.",
    )


def derived_column(names: str, certain: bool) -> Caveat:
    what = "Derived" if certain else "Probably derived"
    return Caveat("derived_column", f"{what} from other columns: {names}. Pass only the sampled parameters.")


def burning_in(chains: str = "") -> Caveat:
    what = f"Chain {chains} has not reached the others' log density" if chains else "The log density is still drifting"
    return Caveat(
        "burning_in", f"{what}: the run is still burning in. Run longer, start nearer the peak or raise burn_in."
    )


def stuck_chain(chains: str) -> Caveat:
    return Caveat(
        "stuck_chain", f"Stuck on one point: chain {chains}. Restart it near the others, or leave it out of the draws."
    )


def chains_disagree(evidence: str) -> Caveat:
    return Caveat(
        "chains_disagree",
        f"The chains disagree ({evidence}). Run longer; if they sit in different modes, use a sampler that moves"
        " between modes.",
    )


def undeclared_wall(quantity: str, upper: bool, wall: float, mass: float, joint: bool) -> Caveat:
    remedy = (
        "reparameterise so that this limit is a bound on one parameter"
        if joint
        else f"declare {wall:.10g} as its {'upper' if upper else 'lower'} bound in bounds"
    )
    return Caveat(
        "undeclared_wall",
        f"No draw has {quantity} {'above' if upper else 'below'} {wall:.10g}, yet the target puts at least {mass:.2%}"
        f" of its mass there. If the posterior ends there, {remedy}; otherwise run longer.",
    )


def unnamed_wall(mass: float) -> Caveat:
    return Caveat(
        "undeclared_wall",
        f"The target puts {mass:.2%} of its mass in a region that no draw enters. If the prior excludes a region,"
        " reparameterise so that its limits are bounds on single parameters; otherwise run longer.",
    )


def inconsistent_density(t: float, limit: float) -> Caveat:
    return Caveat(
        "inconsistent_density",
        f"The draws do not fit their log densities (t = {t:.1f}, limit {limit:.1f}). Check that log_prob is log"
        " likelihood + log prior at these very rows: its sign, Jacobian and temperature, and that no parameter or"
        " bound is missing. If so, run longer.",
    )


def heavy_tail(k: float) -> Caveat:
    return Caveat(
        "heavy_tail",
        f"A few draws dominate the estimate (Pareto k = {k:.2f}). Check that no parameter is left out and that log_prob"
        " matches its rows; otherwise run longer or reparameterise.",
    )


def shift(what: str, size: float) -> Caveat:
    return Caveat(
        "shift",
        f"{what} shifted by {size:+.3g} part-way through the run. Check that the model did not change; if the chains"
        " found a new mode, run longer and set burn_in past the shift.",
    )


def too_few_draws(effective: float, batches: float) -> Caveat:
    return Caveat(
        "too_few_draws",
        f"Too few independent draws to trust the error (about {effective:.0f}, in {batches:.0f} independent batches)."
        " Run longer.",
    )


def no_estimate(fit_failed: bool) -> Caveat:
    if fit_failed:
        return Caveat(
            "too_few_draws",
            "No target fits the draws so far. Run longer, and check that the chains move in every direction.",
        )
    return Caveat("too_few_draws", "Too few draws for an estimate. Run longer.")

"""A Stan program's priors as they are meant: what must be added to its density, and what is in doubt."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from streaming_arrogance.base.arrays import Floats
from streaming_arrogance.base.numerics import quietly
from streaming_arrogance.base.text import listed

from ..priors import PriorReview, taken_as_given
from .engine import CannotRun, Engine, Model
from .flow import Doubt, Flow
from .layout import places
from .mass import SLIGHT, Group, Mass, Scales
from .probes import Probes
from .rejections import rejections
from .terms import Sorted, Term, terms_of

_NOT_RUN = "has a prior that stanli cannot run apart from the program"
_CUT_BY_OBSERVATIONS = (
    "has a prior that is cut where the observations rule it out, so the cut may belong to the likelihood (if it belongs"
    " to the prior, write T[,])"
)
_MOST_COMBINED = 12  # priors, of which any set may share a constant


@quietly()
def review_priors(engine: Engine, model: Model, draws: Floats) -> PriorReview:
    """`draws` are unconstrained draws from the posterior."""
    names = list(places(model.columns))
    try:
        return _Reviewer(engine, model, Flow(engine.program, names), draws).review
    except Doubt as reason:
        return PriorReview(dict.fromkeys(names, str(reason)))
    except (CannotRun, RuntimeError):
        return PriorReview(dict.fromkeys(names, _NOT_RUN))


class _Reviewer:
    def __init__(self, engine: Engine, model: Model, flow: Flow, draws: Floats) -> None:
        self._program, self._flow, self._draws = engine.program, flow, draws
        self._declared = engine.program.variables("parameters")
        self._probes = Probes(engine, flow)
        self._scales = Scales(model, self._declared, flow, self._probes, draws)
        self.review = PriorReview()
        self._terms = Sorted(flow, self._those_run(terms_of(flow)))
        groups = self._groups()
        self._check_for_circles(groups)
        masses = [(group, mass) for group in groups if (mass := self._weighed(group)) and abs(mass.log_mass) > SLIGHT]
        self._normalise(masses)
        self._check_for_rejections(model)

    def _those_run(self, terms: list[Term]) -> list[Term]:
        """The data may switch a branch off, or leave a loop empty."""
        flow = self._flow
        fixed = [term for term in terms if term.statement.context and not flow.branches(term.statement.conditions)]
        fixed = [term for term in fixed if not flow.parameters_in(term.statement.conditions)]
        times = self._probes.totals(dict.fromkeys(fixed, ("1",)), self._scales.values) if fixed else ()
        idle = [term for term, count in zip(fixed, times, strict=True) if count == 0]
        return [term for term in terms if term not in idle]

    def _groups(self) -> list[Group]:
        flow, owners = self._flow, {name: {name} for name in self._scales.places}
        for term in self._terms.priors:
            joined = {other for name in term.parameters for other in owners[name]}
            owners.update(dict.fromkeys(joined, joined))
        groups = []
        for names in dict.fromkeys(tuple(name for name in owners if name in joined) for joined in owners.values()):
            terms = [term for term in self._terms.priors if term.parameters & set(names)]
            given = [part for term in terms for part in (term.arguments if term.family else [term.tokens])]
            given += [term.truncation for term in terms] + [self._declared[name].bounds for name in names]
            groups.append(Group(list(names), terms, {name for part in given for name in flow.parameters_in(part)}))
        return groups

    def _weighed(self, group: Group) -> Mass | None:
        try:
            if unclear := [term for term in group.terms if not term.is_measurable]:
                raise Doubt(f"has a prior that cannot be told from the rest of the model ({listed(unclear, 3)})")
            mass = self._scales.weigh(group)
            is_cut = group.terms and abs(mass.log_mass) > SLIGHT
            if is_cut and any(self._scales.bounds_likelihood(name, self._terms) for name in group.names):
                return mass._replace(doubt=mass.doubt or _CUT_BY_OBSERVATIONS)
            return mass
        except Doubt as doubt:
            self.review.doubt(group.names, str(doubt))
        except (CannotRun, RuntimeError):
            self.review.doubt(group.names, _NOT_RUN)
        return None

    def _check_for_circles(self, groups: list[Group]) -> None:
        """Densities that depend on one another in a circle are no joint density. A series x[t] given x[t-1] is none."""
        edges = np.array([[bool(child.parents & set(group.names)) for child in groups] for group in groups])
        suspects = [group for group, is_in in zip(groups, _in_circle(edges), strict=True) if is_in]
        terms = [term for group in suspects for term in group.terms if term.is_measurable]
        if not terms:
            return
        scales, names = self._scales, [name for group in suspects for name in group.names]
        probe, values, elements = self._probes.density(terms), scales.values, scales.elements(names)
        sample = np.array([scales.constrain(draw) for draw in self._draws[:: len(self._draws) // 20 + 1]])
        slope, edges = probe.slope(values, values), np.zeros((len(values), len(values)), bool)
        for at, others in itertools.product(elements, (sample.min(axis=0), sample.max(axis=0))):
            moved = values.copy()
            moved[at] = others[at]
            if math.isfinite(probe(moved, values)):
                edges[at] |= ~np.isclose(probe.slope(moved, values), slope, rtol=1e-10, atol=0, equal_nan=True)
        for name in names:
            for parent in self._flow.parameters_in(self._declared[name].bounds):
                edges[np.ix_(scales.elements([parent]), scales.elements([name]))] = True
        circling = _in_circle(edges)
        names = [name for name in names if circling[scales.places[name]].any()]
        self.review.doubt(names, "has a prior that depends on its own variate, directly or through other priors")

    def _check_for_rejections(self, model: Model) -> None:
        """A prior is also cut where Stan rejects a value that it allows, such as a negative scale."""
        scales = self._scales
        prior = self._probes.density([term for term in self._terms.priors if term.is_measurable])

        def log_prior(point: Floats, draw: Floats) -> float:
            return scales.transforms(point) + prior(scales.constrain(draw), scales.constrain(point))

        for name, reason in rejections(model, self._program, self._draws, log_prior):
            self.review.doubt([name], f"has a prior that is cut where Stan rejects it ({reason})")

    def _normalise(self, masses: list[tuple[Group, Mass]]) -> None:
        review, terms = self.review, self._terms
        spare = self._spare_constants(masses)
        unexplained = [term for term in spare if not terms.is_in_likelihood(term)]
        if unexplained and not masses and not terms.by_hand and self._may_count_twice(unexplained[0]):
            reason = f"has a prior that is normalised already, and {unexplained[0]} may repeat a constant"
            review.doubt(self._scales.places, reason)
        uniform: list[str] = []
        cut: list[str] = []
        for group, mass in masses:
            if mass.doubt:
                review.doubt(group.names, mass.doubt)
            elif unexplained:
                reason = f"needs {-mass.log_mass:+.4f} to normalise its prior, and {unexplained[0]} may be meant to"
                review.doubt(group.names, f"{reason} give that but does not")
            else:
                review.correction -= mass.log_mass
                (cut if group.terms else uniform).append(f"{' and '.join(group.names)} ({-mass.log_mass:+.4f})")
        if cut:
            review.notes.append(f"Renormalised, adding to log Z: the priors of {', '.join(cut)}.")
        if uniform:
            review.notes.append(f"Taken as uniform for want of a prior, adding to log Z: {', '.join(uniform)}.")
        if unchecked := list(dict.fromkeys(map(str, [*terms.by_hand, *spare]))):
            review.notes.append(taken_as_given("terms", unchecked))

    def _may_count_twice(self, constant: Term) -> bool:
        """An author may have put back by hand what ~ drops, or have normalised a prior that needs nothing."""
        is_beside_prior = any(term.statement is constant.statement for term in self._terms.priors)
        return is_beside_prior or any(re.search(r"^~$|_lup[dm]f$|cdf$", token) for token in self._program.tokens)

    def _spare_constants(self, masses: list[tuple[Group, Mass]]) -> list[Term]:
        """Takes from `masses` the priors that the program normalises by constants, and gives the other constants."""
        constants = self._terms.constants
        if not constants:
            return []
        summed = {term: ("total_", "(", *term.tokens, ")") for term in constants}
        spare = dict(zip(constants, self._probes.totals(summed, self._scales.values).tolist(), strict=True))
        spare = {term: value for term, value in spare.items() if value}
        while found := next(_cancelling(spare, masses), None):
            used, normalised = found
            spare = {term: value for term, value in spare.items() if term not in used}
            masses[:] = [each for each in masses if each not in normalised]
            names = [name for group, _ in normalised for name in group.names]
            self.review.notes.append(f"The program normalises the prior of {listed(names)} itself, by {listed(used)}.")
        return list(spare)


def _cancelling(
    constants: dict[Term, float], masses: list[tuple[Group, Mass]]
) -> Iterator[tuple[tuple[Term, ...], tuple[tuple[Group, Mass], ...]]]:
    """Constants whose sum makes up for the masses of some priors: the fewest of each first."""
    sizes = range(1, len(masses) + 1) if len(masses) <= _MOST_COMBINED else (1, len(masses))
    for used in [*itertools.combinations(constants, 1), *itertools.combinations(constants, 2), tuple(constants)]:
        total = sum(constants[term] for term in used)
        for chosen in (chosen for size in sizes if used for chosen in itertools.combinations(masses, size)):
            if abs(total + sum(mass.log_mass for _, mass in chosen)) < SLIGHT:
                yield used, chosen


def _in_circle(edges: Floats) -> Floats:
    _, labels = connected_components(edges, connection="strong")
    circling: Floats = (np.bincount(labels)[labels] > 1) | edges.diagonal()
    return circling

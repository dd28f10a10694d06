"""Fits a sparse map: order the axes, fit them from last to first, and without gradients let heights correct them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from streaming_arrogance.base.arrays import Ints, evenly
from streaming_arrogance.base.numerics import NUMERICAL_FAILURES, FitError
from streaming_arrogance.targets.fitting.bend import SHAPE_SIZE
from streaming_arrogance.targets.maps.density import TriangularMap
from streaming_arrogance.targets.protocol import Sample
from streaming_arrogance.targets.sparse.conditional import Conditional
from streaming_arrogance.targets.sparse.draws import Draws, Term
from streaming_arrogance.targets.sparse.growth import MOST_FACTORS, Growth
from streaming_arrogance.targets.sparse.heights import joint_misfit, match_heights
from streaming_arrogance.targets.sparse.order import Order, find_order, hinted_hubs, with_missed_hubs
from streaming_arrogance.targets.sparse.sharing import widen

_MOST_ROWS, _MOST_VALUES = 3200, 2**22
_HUBS_ON_OFFER = 8
# A term that this share of the axes so far have taken is offered to the rest on easier terms.
_USUAL_SHARE, _MOST_USUAL = 0.1, 50
# A typical axis with more than so many neighbours, and so many links in all, marks a posterior on which the fit would
# take minutes and still lose to a dense one. Gradients show far fainter links, and can afford far more.
_DENSE_BY_DRAWS, _DENSE_BY_GRADIENTS, _PROBED_AXES = (12, 2000), (60, 13_000), 15


def fit_sparse(sample: Sample, names: Sequence[str] = (), last: TriangularMap | None = None) -> TriangularMap:
    """A fit to gradients starts from the terms of the `last` map, which spares it most of the search."""
    sample = sample.thinned(min(_MOST_ROWS, _MOST_VALUES // len(sample.x)))
    draws = Draws(sample)
    if _is_dense(draws):
        raise FitError("the posterior is too dense for a sparse map")
    order = find_order(draws, hinted := hinted_hubs(names))
    fits = _grown(draws, order, None if draws.gradient is None else last)
    if draws.gradient is None:  # after a fit to gradients, the heights have little to add
        order, fits = (order, fits) if hinted else _reordered(draws, sample, order, fits)
        with suppress(*NUMERICAL_FAILURES):  # the conditionals are sound without this correction
            match_heights(widen(draws, order, fits), sample)
    return _assembled(draws, order.axes, fits)


def _is_dense(draws: Draws) -> bool:
    ndim = len(draws.v)
    probed = evenly(ndim, _PROBED_AXES).tolist()
    typical = np.median([len(draws.neighbours(axis)) for axis in probed])
    most_neighbours, most_links = _DENSE_BY_DRAWS if draws.gradient is None else _DENSE_BY_GRADIENTS
    return bool(typical > most_neighbours and typical * ndim > most_links)


def _reordered(draws: Draws, sample: Sample, order: Order, fits: list[Conditional]) -> tuple[Order, list[Conditional]]:
    """Fits again, with any hubs that only the residuals show. Where names have shown the hubs, this gains nothing."""
    now = joint_misfit(fits, sample)
    residuals = np.array([fit.point.t for fit in sorted(fits, key=lambda fit: fit.axis)])
    better = with_missed_hubs(draws, order, residuals, -now.slope * now.residual / now.loss)
    return (order, fits) if better is None else (better, _grown(draws, better))


def _grown(draws: Draws, order: Order, last: TriangularMap | None = None) -> list[Conditional]:
    hubs = order.axes[: min(max(len(order.hubs), 2), _HUBS_ON_OFFER)].tolist()
    earlier, counts, fits = np.ones(len(draws.v), dtype=bool), Counter[Term](), list[Conditional]()
    for axis in order.axes[::-1].tolist():
        earlier[axis] = False
        usual = [term for term, count in counts.most_common(_MOST_USUAL) if count > _USUAL_SHARE * len(fits) + 1]
        fit = Growth(draws, axis, earlier, hubs, usual).run([] if last is None else _terms_of(last, axis))
        fit.eliminate()
        fit.rest()
        counts.update(fit.terms[2:])
        fits.append(fit)
    return fits


def _terms_of(fitted: TriangularMap, axis: int) -> list[Term]:
    parts, _, features = fitted.terms[fitted.terms[:, 1] == axis].T
    atoms = (tuple(filter(None, feature)) for feature in fitted.features[features].tolist())
    return list(zip(parts.tolist(), atoms, strict=True))


def _assembled(draws: Draws, order: Ints, fitted: list[Conditional]) -> TriangularMap:
    numbers: dict[tuple[int, ...], int] = {}
    terms = [
        (part, each.axis, numbers.setdefault(atoms, len(numbers))) for each in fitted for part, atoms in each.terms
    ]
    bent = [each for each in fitted if each.bent]
    return TriangularMap(
        basis=replace(draws.basis, order=order),
        features=np.array([atoms + (0,) * (MOST_FACTORS - len(atoms)) for atoms in numbers], dtype=np.int64),
        terms=np.array(terms, dtype=np.int64),
        coefficients=np.concatenate([each.parameters[each.bent :] for each in fitted]),
        bent_axes=np.array([each.axis for each in bent], dtype=np.int64),
        shapes=np.array([each.parameters[:SHAPE_SIZE] for each in bent]).reshape(-1, SHAPE_SIZE),
    )

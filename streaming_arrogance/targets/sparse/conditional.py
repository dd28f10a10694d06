"""One axis given the earlier ones, as it is being fitted: its terms, its loss and a quadratic model of that loss.

The loss is the negative log likelihood plus, where there are gradients, a score-matching term:

    -log q(v) + emphasis / 2 · (scale · (∂ log p - ∂ log q))²

with both derivatives along this axis. The emphasis is the reciprocal of the residuals' variance, as in a regression, so
the better the conditional can match the gradients, the more they count. The inverse of the loss's Hessian, divided by
the number of independent draws, is then about the covariance of the fitted parameters.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streaming_arrogance.base.arrays import Floats, Ints
from streaming_arrogance.targets.fitting.bend import SHAPE_SIZE, bend
from streaming_arrogance.targets.maps.density import LOG_SCALE, LOG_SCALE_RANGE, MEAN
from streaming_arrogance.targets.maps.powers import PLAIN
from streaming_arrogance.targets.sparse.draws import Draws, Singles, Term

CONSTANTS: list[Term] = [(MEAN, ()), (LOG_SCALE, ())]

_HUBER = 3.0  # a gradient's residual counts linearly beyond this many deviations
_LOG_SLOPE_RANGE = (-2.0, 1.2)
_DELTA = 1e-5
_ROUNDING = 3e-6  # a ridge of this share keeps a Hessian definite in single precision


class Point(NamedTuple):
    """The conditional at the draws. `score` is ∂ log q by the standardised residual `t`."""

    t: Floats
    log_scale: Floats
    log_density: Floats
    score: Floats
    by_shape: Floats


class Linear(NamedTuple):
    """By draw: the loss's downhill slope, and a root of its curvature, for the mean, the log scale and each shape."""

    slope: Singles
    root: Singles


class Conditional:
    """`parameters` holds the `bent` numbers of the bend's shape, if any, and then a coefficient for each term."""

    def __init__(self, draws: Draws, axis: int, parents: Ints) -> None:
        coefficients, residual = draws.regression(axis, parents)
        self.draws, self.axis, self.bent, self.emphasis = draws, axis, 0, 0.0
        self.terms = CONSTANTS + [(MEAN, (draws.atom(PLAIN, each),)) for each in parents.tolist()]
        self.parameters = np.concatenate([[0, np.log(residual**2 @ draws.weight) / 2], coefficients])
        self.hessian = np.eye(len(self.terms))
        self.point = self.at(self.parameters)

    @cached_property
    def values(self) -> Floats:
        return self.draws.values([feature for _, feature in self.terms])

    def rest(self) -> None:
        """Frees the features' values, which are made again when needed."""
        vars(self).pop("values", None)

    def at(self, parameters: Floats) -> Point:
        parts = _parts(self.terms)
        mean, log_scale = (np.array([1 - parts, parts]) * parameters[self.bent :]) @ self.values
        log_scale = log_scale.clip(*LOG_SCALE_RANGE)
        t = (self.draws.v[self.axis] - mean) * np.exp(-log_scale)
        if not self.bent:
            return Point(t, log_scale, -t * t / 2 - log_scale, -t, np.zeros((0, len(t))))
        z, log_slope, gradients = bend(self.shape_in(parameters)[None], t[None])
        score, by_shape = gradients()
        return Point(t, log_scale, log_slope[0] - z[0] ** 2 / 2 - log_scale, score[0], by_shape)

    def shape_in(self, parameters: Floats) -> Floats:
        return np.append(parameters[0], parameters[1:SHAPE_SIZE].clip(*_LOG_SLOPE_RANGE))

    def move_to(self, parameters: Floats, point: Point | None = None) -> None:
        self.parameters, self.point = parameters.copy(), self.at(parameters) if point is None else point
        if self.bent:
            self.parameters[:SHAPE_SIZE] = self.shape_in(parameters)

    def add_bend(self) -> None:
        if not self.bent:
            self.bent = SHAPE_SIZE
            self.move_to(np.append(np.zeros(SHAPE_SIZE), self.parameters))

    def extend(self, terms: list[Term]) -> None:
        self.terms, self.parameters = self.terms + terms, np.append(self.parameters, np.zeros(len(terms)))
        if "values" in vars(self):
            self.values = np.vstack([self.values, self.draws.values([feature for _, feature in terms])])

    def keep(self, places: Ints) -> None:
        """Keeps these places among the parameters."""
        chosen = places[self.bent :] - self.bent
        self.values, self.terms = self.values[chosen], [self.terms[each] for each in chosen]
        self.parameters = self.parameters[places]

    def residual(self, point: Point) -> Floats:
        """Of the gradient, in units of the present scale."""
        draws, present = self.draws, self.point.log_scale
        if draws.gradient is None:
            return np.zeros(len(present))
        return np.asarray(
            (draws.gradient[self.axis] - draws.known * point.score * np.exp(-point.log_scale)) * np.exp(present)
        )

    def set_emphasis(self) -> None:
        draws = self.draws
        if draws.gradient is not None:
            squares, weight = self.residual(self.point) ** 2, draws.weight / (draws.weight @ draws.known)
            variance = np.minimum(squares, _HUBER**2 * (squares @ weight)) @ weight
            optimism = 1 - len(self.terms) / draws.known.sum()
            self.emphasis = float(max(optimism, 0.1) ** 2 / (variance + 1e-8))

    def loss(self, point: Point) -> float:
        size = np.abs(self.residual(point)) * np.sqrt(self.emphasis)
        inner = np.minimum(size, _HUBER)
        return float((inner * (size - inner / 2) - point.log_density) @ self.draws.weight)

    def linearised(self) -> Linear:
        point, draws = self.point, self.draws
        t, score, inverse_scale = point.t, point.score, np.exp(-point.log_scale)
        curvature, score_by_shape = -np.ones(len(t)), point.by_shape
        if self.bent:
            score_beside, by_shape_beside = bend(self.parameters[None, :SHAPE_SIZE], t[None] + _DELTA)[2]()
            curvature, score_by_shape = (score_beside[0] - score) / _DELTA, (by_shape_beside - point.by_shape) / _DELTA
        of_score = np.vstack([-curvature * inverse_scale, -score - t * curvature, score_by_shape])
        residual = self.residual(point)
        emphasis = draws.known * self.emphasis / np.maximum(np.abs(residual) * np.sqrt(self.emphasis) / _HUBER, 1)
        # The likelihood's information is that of the score for the mean, and about half of it for the rest.
        likelihood = np.append(1.0, np.full(len(of_score) - 1, 0.5))[:, None]
        slope = (self._of_log_density() + of_score * (emphasis * residual)) * draws.weight
        squares = of_score**2 * (likelihood + emphasis)
        # A draw near its mean would leave the scale there free to jump, so take half of the expected information.
        squares[LOG_SCALE] += 1 - of_score[LOG_SCALE] ** 2 / 4
        root = np.copysign(np.sqrt(squares * draws.weight), of_score)
        return Linear(slope.astype(np.float32), root.astype(np.float32))

    def quadratic(self, linear: Linear, offered: Sequence[Term]) -> tuple[Floats, Floats]:
        """The Gauss-Newton Hessian and downhill slope, for the parameters and then these terms."""
        terms = [*self.terms, *offered]
        design, parts = self.draws.singles([()] * self.bent + [feature for _, feature in terms]), _parts(terms)
        values = design[self.bent :]
        slope = np.append(linear.slope[2:].sum(axis=1), (values @ linear.slope[:2].T)[np.arange(len(parts)), parts])
        design[: self.bent] = linear.root[2:]
        values *= linear.root[parts]
        hessian = (design @ design.T).astype(np.float64)
        ridge = _ROUNDING * hessian.diagonal() + 1e-12
        # A shape can stand in for the mean and the scale, so it needs holding.
        ridge[: self.bent] += 1e-4 * (1 + self.emphasis) + 2 / self.draws.effective
        return hessian + np.diag(ridge), slope.astype(np.float64)

    def information(self, hessian: Floats) -> Floats:
        """The inverse covariance of the fitted parameters."""
        return np.asarray(hessian * np.sqrt(np.outer(self.worth(), self.worth())))

    def worth(self) -> Floats:
        """The number of independent draws behind each parameter."""
        return np.asarray(
            self.draws.effective * self.draws.scale_worth ** np.append(np.ones(self.bent), _parts(self.terms))
        )

    def sensitivities(self) -> Singles:
        """The derivative of each draw's log density by each parameter."""
        by_part = self._of_log_density().astype(np.float32)
        values = self.draws.singles([feature for _, feature in self.terms])
        return np.vstack([by_part[2:], values * by_part[_parts(self.terms)]])

    def eliminate(self) -> None:
        """Turns the parents' gradients into those at a fixed residual of this axis.

        Their mean is then the gradient of the density with this axis integrated out, however good the fit.
        """
        draws, point = self.draws, self.point
        if draws.gradient is None:
            return
        own = draws.gradient[self.axis]
        by_part = own, own * point.t * np.exp(point.log_scale) + draws.known
        for (part, feature), coefficient in zip(self.terms, self.parameters[self.bent :], strict=True):
            for atom in feature:
                others = draws.singles([tuple(set(feature) - {atom})])[0]
                draws.gradient[(atom - 1) % len(draws.v)] += coefficient * by_part[part] * others * draws.slopes[atom]

    def _of_log_density(self) -> Floats:
        t, log_scale, _, score, by_shape = self.point
        return np.vstack([-score * np.exp(-log_scale), -score * t - 1, by_shape])


def _parts(terms: Sequence[Term]) -> Ints:
    return np.array([part for part, _ in terms], dtype=np.int64)

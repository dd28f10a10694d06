"""What a PyMC model says about the density that its samplers explore."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from streaming_arrogance.base.extras import require

from .follower import Delivery, Floats
from .variables import as_columns, column_names, refuse_discrete

_IMPROPER = {"FlatRV", "HalfFlatRV"}
_POSITIVE = {"LogTransform", "LogExpM1"}


class ModelDensity:
    """The free variables in their transformed coordinates, and the log density there, Jacobians included."""

    def __init__(self, model: Any) -> None:
        self._model = model
        variables = {rv: model.rvs_to_values[rv] for rv in model.free_RVs}
        if not variables:
            raise ValueError("the model has no free variables: make the callback after defining them")
        refuse_discrete([rv.name for rv, value in variables.items() if np.dtype(value.dtype).kind != "f"])
        example = model.initial_point(random_seed=0)
        self.shapes = {value.name: np.shape(example[value.name]) for value in variables.values()}
        # An angle is sampled on the whole line, where its density repeats for ever: keep it to one turn.
        angles = [value.name for rv, value in variables.items() if self._kinds(rv) == ["CircularTransform"]]
        self.bounds = dict.fromkeys(angles, (-math.pi, math.pi))
        self._is_angle = np.isin(column_names(self.shapes), column_names({name: self.shapes[name] for name in angles}))
        # Recomputed, because the samplers' own `model_logp` is missing or belongs to the proposal, except in NUTS.
        self._log_density = model.compile_logp()

    def row_at(self, point: Mapping[str, Any]) -> Delivery:
        values = {name: point[name] for name in self.shapes}
        draws: Floats = as_columns(values.values(), (1,))
        if self.bounds:
            draws = np.where(self._is_angle, (draws + math.pi) % math.tau - math.pi, draws)
        return Delivery(draws, np.array([self._log_density(values)], float))

    def unnormalised_priors(self) -> dict[str, str]:
        """Why, for each variable whose prior is known not to integrate to 1 over what is sampled."""
        reasons = {rv.name: self._why_unnormalised(rv) for rv in self._model.free_RVs}
        return {name: reason for name, reason in reasons.items() if reason}

    def _why_unnormalised(self, rv: Any) -> str | None:
        distribution = type(rv.owner.op).__name__
        kinds = self._kinds(rv)
        if distribution in _IMPROPER:
            return "has a flat, improper prior"
        if "LKJ" in distribution and not _lkj_is_normalised():
            return "has an LKJ prior, whose constant is wrong in this version of PyMC (it is right in 6.5)"
        if "Ordered" in kinds:
            return "has the ordered transform, which keeps only 1/k! of k alike priors"
        if kinds and not distribution.startswith("Custom") and not self._has_own_transform(rv):
            return f"has a transform that is not its distribution's own ({', '.join(kinds)}) and may cut the prior"
        return None

    def _has_own_transform(self, rv: Any) -> bool:
        used = self._model.rvs_to_transforms[rv]
        own = require("pymc.distributions.transforms", "pymc")._default_transform(rv.owner.op, rv)
        if {type(used).__name__, type(own).__name__} <= _POSITIVE:
            return True
        return type(used) is type(own) and _source_of_limits(used) is _source_of_limits(own)

    def _kinds(self, rv: Any) -> list[str]:
        transform = self._model.rvs_to_transforms.get(rv)
        links = [] if transform is None else getattr(transform, "transform_list", [transform])
        return [type(link).__name__ for link in links]


@cache
def _lkj_is_normalised() -> bool:
    """PyMC 5 multiplies its LKJ densities by the constant that it should divide by."""
    pm = require("pymc", "pymc")
    prior = pm.LKJCholeskyCov.dist(n=2, eta=1, sd_dist=pm.Exponential.dist(1, size=2), compute_corr=False)
    at_identity = pm.logp(prior, np.array([1.0, 0.0, 1.0])).eval(mode="FAST_COMPILE")
    # Two unit exponentials at 1, and a correlation that is uniform on (-1, 1).
    return math.isclose(at_identity, -2 - math.log(2), abs_tol=1e-4)


def _source_of_limits(transform: Any) -> object:
    """An interval transform is made anew for each variable, so only the code that finds its ends tells it apart."""
    return getattr(getattr(transform, "args_fn", None), "__code__", None)

"""What a NumPyro model says about the density that its kernels explore."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from streaming_arrogance.base.extras import require

from .variables import refuse_discrete


class ModelSites:
    """The sample sites of a kernel's model, from one trace of it."""

    def __init__(self, kernel: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self._numpyro = numpyro = require("numpyro", "numpyro")
        self._model, self._args, self._kwargs = _model_of(kernel), args, kwargs
        # An improper prior cannot be sampled, so values come from the kernels' usual way to start.
        started = numpyro.handlers.substitute(
            numpyro.handlers.seed(self._model, 0), substitute_fn=numpyro.infer.init_to_uniform
        )
        trace = numpyro.handlers.trace(started).get_trace(*args, **kwargs)
        sites = {name: site for name, site in trace.items() if site["type"] == "sample"}
        latent = {name: site for name, site in sites.items() if not site["is_observed"]}
        refuse_discrete([name for name, site in latent.items() if site["fn"].support.is_discrete])
        for name in latent:
            # NumPyro finds the field "z.<name>" by splitting at dots and trying a dict's attributes first.
            if "." in name or hasattr(dict, name):
                raise ValueError(f"NumPyro cannot collect unconstrained draws of a site named {name!r}: rename it")
        reasons = {name: _why_unnormalised(site) for name, site in latent.items()}
        self.unnormalised_priors = {name: reason for name, reason in reasons.items() if reason}
        self.factors = [name for name, site in sites.items() if isinstance(site["fn"], numpyro.distributions.Unit)]

    def potential_energy(self, unconstrained: dict[str, Any]) -> Any:
        return self._numpyro.infer.util.potential_energy(self._model, self._args, self._kwargs, unconstrained)


def _model_of(kernel: Any) -> Any:
    model = getattr(kernel, "model", None)
    if model is None:
        raise ValueError(
            "the kernel has no model. With a potential_fn, collect extra_fields=('potential_energy',) and give the"
            " samples and minus that energy to an Estimator"
        )
    return model


def _why_unnormalised(site: dict[str, Any]) -> str | None:
    for layer in _layers(site["fn"]):
        if type(layer).__name__ == "ImproperUniform":
            return "has a flat, improper prior"
        if type(layer).__name__ == "MaskedDistribution" and not np.all(layer._mask):
            return "has a masked prior, which is flat and improper"
    if site.get("scale") is not None and np.any(np.asarray(site["scale"]) != 1):
        return "has its prior scaled, that is, raised to a power"
    return None


def _layers(distribution: Any) -> Iterator[Any]:
    """A distribution and those that it wraps, as plates and `to_event` do."""
    while distribution is not None:
        yield distribution
        distribution = getattr(distribution, "base_dist", None)

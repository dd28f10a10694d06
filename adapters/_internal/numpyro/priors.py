"""Which of a NumPyro model's distributions integrate to 1 over what is sampled."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from ..alerts import is_among
from ..priors import IMPROPER, POINT_MASS, PriorReview, notes_on_terms, unchecked

# The tests integrate each one.
_NORMALISED = frozenset(
    """AsymmetricLaplace AsymmetricLaplaceQuantile Beta BetaProportion CAR Cauchy Chi2 CirculantNormal Dagum Dirichlet
    DoublyTruncatedPowerLaw Exponential Gamma GaussianCopulaBeta GaussianRandomWalk GaussianStateSpace Gompertz Gumbel
    HalfCauchy HalfNormal InverseGamma InverseWishart InverseWishartCholesky Kumaraswamy LKJ LKJCholesky Laplace Levy
    LogNormal LogUniform Logistic LowRankMultivariateNormal LowerTruncatedPowerLaw MatrixNormal MultivariateNormal
    MultivariateStudentT Normal Pareto RelaxedBernoulliLogits SineBivariateVonMises SoftLaplace StudentT
    TruncatedPolyaGamma Uniform VonMises Weibull Wishart WishartCholesky ZeroSumNormal""".split()  # noqa: SIM905
)
# These are normalised if what they hold is, under this attribute.
_HOLDERS = {
    **dict.fromkeys(
        """ExpandedDistribution FoldedDistribution Independent LeftTruncatedDistribution LeftTruncatedGamma
        MaskedDistribution RightTruncatedDistribution RightTruncatedGamma SineSkewed TransformedDistribution
        TwoSidedTruncatedDistribution TwoSidedTruncatedGamma""".split(),  # noqa: SIM905
        "base_dist",
    ),
    "EulerMaruyama": "init_dist",
    "GaussianCopula": "marginal_dist",
    "MixtureGeneral": "component_distributions",
    "MixtureSameFamily": "component_distribution",
}
_MIXTURES = {"MixtureGeneral", "MixtureSameFamily"}


def review_priors(sites: Mapping[str, Any], unwrapped_angles: Collection[str]) -> PriorReview:
    """`sites` are the sample sites of a trace. An unwrapped angle is flat, and a factor holds its real prior."""
    parts = {name: list(_parts(site["fn"])) for name, site in sites.items()}
    observed = [name for name, site in sites.items() if site["is_observed"]]
    data = [sites[name] for name in observed]
    latent = {name: site for name, site in sites.items() if not (site["is_observed"] or name in unwrapped_angles)}
    faults = {name: _why_unnormalised(_imputed_by(site, data) or site) for name, site in latent.items()}
    factors = [name for name in observed if is_among(parts[name][-1], "numpyro", {"Unit"})]
    terms = {
        "factors": [name for name in factors if name.removesuffix("_factor") + "_unwrapped" not in unwrapped_angles],
        "custom likelihoods": [name for name in observed if not all(map(_is_numpyros, parts[name]))],
        "scaled likelihoods": [name for name in observed if _is_scaled(sites[name]) and name not in factors],
    }
    mixtures = [name for name in sites if any(is_among(part, "numpyro", _MIXTURES) for part in parts[name])]
    return PriorReview({name: reason for name, reason in faults.items() if reason}, notes_on_terms(terms, mixtures))


def _parts(distribution: Any) -> Iterator[Any]:
    """A distribution and all those that it holds."""
    yield distribution
    for part in _held_by(distribution):
        yield from _parts(part)


def _held_by(distribution: Any) -> list[Any]:
    if not is_among(distribution, "numpyro", _HOLDERS):
        return []
    held = getattr(distribution, _HOLDERS[type(distribution).__name__])
    return list(held) if isinstance(held, list | tuple) else [held]


def _imputed_by(site: Mapping[str, Any], data: Collection[Mapping[str, Any]]) -> Mapping[str, Any] | None:
    """The observed site that gives a masked one its density, by holding each of its values once.

    The trace's values are random, so they meet no others by chance.
    """
    if not any(type(part).__name__ == "MaskedDistribution" and not np.any(part._mask) for part in _parts(site["fn"])):
        return None
    values = np.sort(np.ravel(site["value"]))
    held = [(other, np.ravel(other["value"])) for other in data]
    hosts = [(other, found) for other, among in held if len(found := among[np.isin(among, values)])]
    if len(hosts) != 1 or not np.array_equal(np.sort(hosts[0][1]), values):
        return None
    host, region = hosts[0][0], site["fn"].support
    # A value that is broadcast counts several times, and one in a constrained vector is not free.
    is_plain = np.shape(host["value"]) == host["fn"].shape() and not innermost(host["fn"].support).event_dim
    has_one_range = all(np.ndim(end) == 0 for end in (*_ends(region), *_ends(host["fn"].support)))
    return host if is_plain and has_one_range and _fits(host["fn"], region) else None


def _why_unnormalised(site: Mapping[str, Any]) -> str | None:
    if _is_scaled(site):
        return "has its prior scaled, that is, raised to a power"
    return next(filter(None, map(_fault_of, _parts(site["fn"]))), None)


def _fault_of(part: Any) -> str | None:
    name = type(part).__name__
    if name == "ImproperUniform":
        return IMPROPER
    if name.startswith(("Hurdle", "ZeroInflated", "Delta")) or "Censored" in name:
        return POINT_MASS
    if not is_among(part, "numpyro", _NORMALISED | _HOLDERS.keys()):
        return unchecked(name)
    if name == "MaskedDistribution" and not np.all(part._mask):
        return "has a masked prior, which is flat and improper unless another site gives its density, as in imputation"
    if changed := _changed_attribute(part):
        return f"uses {name} with another {changed} than its own, which does not normalise it again"
    if name == "FoldedDistribution" and not (part.base_dist._validate_args or _is_unbounded(part.base_dist.support)):
        return "folds a distribution whose density is not zero outside its support"
    if name == "TransformedDistribution":
        if own := [transform for transform in part.transforms if not _is_numpyros(transform)]:
            return unchecked(f"the transform {type(own[0]).__name__}")
        if part.transforms and not _fits(part.base_dist, part.transforms[0].domain):
            return "has a transform whose domain is not the support of the distribution that it transforms"
    if name in _MIXTURES and not all(_fits(component, part.support) for component in _held_by(part)):
        return "is a mixture whose components do not all have the support that is sampled"
    return None


def _changed_attribute(part: Any) -> str | None:
    """What was set on the instance over what its class or its own limits give."""
    own, kind = vars(part), type(part)
    if "log_prob" in own:
        return "log_prob"
    if "support" in own and not _is_same_region(own["support"], kind.support):
        return "support"
    low, high = _ends(own.get("_support"))
    is_moved = "_support" in own and not _have_same_ends((low, high), (own.get("low", low), own.get("high", high)))
    return "support" if is_moved else None


def _is_same_region(one: Any, other: Any) -> bool:
    one, other = innermost(one), innermost(other)
    is_interval = not (one.event_dim or getattr(other, "event_dim", 1))
    return one is other or (is_interval and _have_same_ends(_ends(one), _ends(other)))


def _is_unbounded(region: Any) -> bool:
    return _have_same_ends(_ends(region), (-np.inf, np.inf))


def _have_same_ends(one: tuple[Any, Any], other: tuple[Any, Any]) -> bool:
    return all(np.all(mine == theirs) for mine, theirs in zip(one, other, strict=True))


def _fits(distribution: Any, region: Any) -> bool:
    """Whether all of its mass lies in the region, and its density is zero on the rest."""
    (low, high), (least, most) = _ends(distribution.support), _ends(region)
    if _have_same_ends((low, high), (least, most)):
        return True
    # Outside the support, only validation turns the formula's value into zero.
    is_validated = all(part._validate_args for part in _parts(distribution) if not _held_by(part))
    return bool(is_validated and np.all(low >= least) and np.all(high <= most))


def _ends(constraint: Any) -> tuple[Any, Any]:
    constraint = innermost(constraint)
    return getattr(constraint, "lower_bound", -np.inf), getattr(constraint, "upper_bound", np.inf)


def innermost(constraint: Any) -> Any:
    while hasattr(constraint, "base_constraint"):
        constraint = constraint.base_constraint
    return constraint


def _is_numpyros(instance: object) -> bool:
    return type(instance).__module__.startswith("numpyro.distributions")


def _is_scaled(site: Mapping[str, Any]) -> bool:
    return site.get("scale") is not None and bool(np.any(np.asarray(site["scale"]) != 1))

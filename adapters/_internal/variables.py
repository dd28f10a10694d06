"""A model's named variables as the columns of an estimator, and what their priors mean for the evidence."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streaming_arrogance.base.text import printable

from .follower import Floats, Follower

Shapes = Mapping[str, tuple[int, ...]]


def column_names(shapes: Shapes) -> list[str]:
    """A name for each element: s for a scalar, beta[0] in a vector, m[0,1] in a matrix."""
    return [
        f"{name}[{','.join(map(str, index))}]" if index else name
        for name, shape in shapes.items()
        for index in np.ndindex(shape)
    ]


def as_columns(values: Iterable[ArrayLike], leading: tuple[int, ...]) -> Floats:
    """Variables that share their leading axes, flattened and set side by side in the order of `column_names`."""
    return np.concatenate([np.reshape(np.asarray(value, float), (*leading, -1)) for value in values], axis=-1)


def estimator_options(
    shapes: Shapes, options: Mapping[str, Any], known_bounds: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The user's options with names filled in. In a dict of bounds, a vector's name covers all its elements."""
    own_names = column_names(shapes)
    completed = {"ndim": len(own_names), "names": own_names, **options}
    bounds = options.get("bounds")
    if bounds is None or isinstance(bounds, Mapping):
        renamed = dict(zip(own_names, completed["names"] or own_names, strict=False))
        by_column = {}
        for name, limits in [*(known_bounds or {}).items(), *(bounds or {}).items()]:
            for column in column_names({name: shapes.get(name, ())}):
                by_column[renamed.get(column, column)] = limits
        completed["bounds"] = by_column or None
    return completed


def refuse_discrete(names: Sequence[str]) -> None:
    if names:
        raise ValueError(
            printable(
                f"the evidence needs continuous parameters, but these are discrete: {', '.join(names)}."
                " Sum them out of the likelihood, or compute an evidence for each of their values"
            )
        )


def flag_unnormalised(follower: Follower, reasons: Mapping[str, str], normalised: Collection[str]) -> None:
    """Warn of priors that do not integrate to 1, apart from those that the user vouches for."""
    vouched = {normalised} if isinstance(normalised, str) else set(normalised)
    doubtful = {name: reason for name, reason in reasons.items() if name not in vouched}
    if doubtful:
        causes = "; ".join(f"{name} {reason}" for name, reason in doubtful.items())
        follower.flag(
            "unnormalised_prior",
            f"The prior does not integrate to 1, which shifts log Z: {causes}. Use a proper prior on the region"
            f" that is sampled, or add the missing constant to the model and pass normalised={list(doubtful)!r}.",
        )


def taken_as_given(kind: str, names: Sequence[str]) -> str:
    return (
        f"These {kind} are taken as given: {', '.join(names)}. log Z is right only if they keep every constant"
        " and leave the prior normalised."
    )

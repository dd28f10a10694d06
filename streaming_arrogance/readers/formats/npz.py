"""NumPy's .npz archives: which array is what, from its name and shape."""

from __future__ import annotations

import math
import re
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from streaming_arrogance.base.names import default_names
from streaming_arrogance.base.settings import MAX_NDIM
from streaming_arrogance.readers.containers import hdf5
from streaming_arrogance.readers.containers.arrays import (
    ArraySource,
    Variable,
    element_names,
    is_real,
    unnamed_parameters,
)
from streaming_arrogance.readers.containers.npy import StoredArray, open_arrays
from streaming_arrogance.readers.errors import NotReady, listed, quoted
from streaming_arrogance.readers.formats.table import find_density, plan_table
from streaming_arrogance.readers.options import Options
from streaming_arrogance.readers.roles import names
from streaming_arrogance.readers.roles.density import Density
from streaming_arrogance.readers.roles.plan import Plan

_DRAWS = re.compile(r"(?:flat)?(?:draws|samples|chains?|coords|positions)")
_GRADIENT = re.compile(r"(?:flat)?(?:{0})?grad(?:ient)?s?(?:{0})?".format(names.DENSITY.pattern + "|lp"))
_NAMES = re.compile(r"(?:param|parameter|var)?(?:names|labels)|columns")


def plan_npz(path: Path, options: Options, resources: ExitStack) -> Plan:
    arrays = open_arrays(path, resources)
    numeric = {name: array for name, array in arrays.items() if is_real(array.dtype) and array.shape}
    pickled = [name for name, array in arrays.items() if array.dtype.hasobject]
    try:
        plan = _plan(str(path), numeric, _stored_names(arrays), options)
    except ValueError as error:
        if pickled:
            error.args = (f"{error.args[0]} ({_unpickled(pickled)})",)
        raise
    plan.notes += [f"{_unpickled(pickled)}."] if pickled else []
    return plan


def _plan(label: str, arrays: dict[str, StoredArray], stored_names: list[str], options: Options) -> Plan:
    keys = list(arrays)
    density = Density.parse(options.log_prob, keys) if options.log_prob else find_density(keys, options)
    shape = _shape_of_run(density.columns[0], arrays)
    matching = {name: array for name, array in arrays.items() if array.shape[: len(shape)] == shape}
    for name in arrays.keys() - matching.keys():
        if name in density.columns or names.is_a(_DRAWS, name) or names.is_a(names.WEIGHT, name):
            raise ValueError(
                f"{quoted(name)} has shape {arrays[name].shape}, which does not go with the density's {shape}"
            )
    draws = _draws_array(matching, len(shape))
    columns = {
        name: element_names(name, () if _width(a, shape) == 1 else a.shape[len(shape) :])
        for name, a in matching.items()
    }
    if draws:
        columns[draws], options = _name_draws(len(columns[draws]), stored_names, draws, options)

    nchains = min(shape) if len(shape) == 2 else 1
    chains_first = len(shape) == 2 and shape[0] < shape[1]
    per_step = 1 if chains_first else nchains
    variables = [Variable(columns[name], partial(a.rows, per_step * _width(a, shape))) for name, a in matching.items()]
    source = ArraySource(label, variables, math.prod(shape) // per_step, nchains, shape[1] if chains_first else None)
    gradients = [name for name in names.having(_GRADIENT, arrays) if name not in (*options.params, *density.columns)]
    gradient, notes = {}, []
    if draws and gradients:
        if arrays[gradients[0]].shape == arrays[draws].shape:
            gradient = dict(zip(columns[draws], columns[gradients[0]], strict=True))
        else:
            notes.append(f"Did not use {quoted(gradients[0])}, which does not have the shape of {quoted(draws)}.")
    plan = plan_table(source, options, "an .npz archive", gradient)
    plan.notes += notes
    plan.padded = True
    if chains_first:
        plan.notes.append(
            f"Read the arrays as {shape[0]:,} chains of {shape[1]:,} steps: the longer axis is the steps."
        )
    return plan


def _shape_of_run(density: str, arrays: dict[str, StoredArray]) -> tuple[int, ...]:
    """(rows,), or steps and chains in either order."""
    shape: tuple[int, ...] = arrays[density].shape
    shape = shape[:-1] if len(shape) > 1 and shape[-1] == 1 else shape
    if len(shape) > 2:
        raise ValueError(
            f"{quoted(density)} has shape {shape}, but it needs one value per step and chain. Of a run with several"
            " temperatures, save the coldest alone."
        )
    if not math.prod(shape):
        raise NotReady("holds no draws")
    return shape


def _width(array: StoredArray, shape: tuple[int, ...]) -> int:
    return math.prod(array.shape[len(shape) :])


def _draws_array(arrays: dict[str, StoredArray], rank: int) -> str | None:
    """The array that holds whole draws, if the parameters are not each in their own."""
    found = [name for name, array in arrays.items() if names.is_a(_DRAWS, name) and len(array.shape) == rank + 1]
    found = found or [name for name in arrays if name in ("draws", "samples")]
    if len(found) > 1:
        raise ValueError(f"each of {listed(found)} could be the draws; save only one of them")
    return found[0] if found else None


def _name_draws(ndim: int, stored: list[str], key: str, options: Options) -> tuple[tuple[str, ...], Options]:
    if ndim > MAX_NDIM:
        raise ValueError(f"{quoted(key)} has {ndim:,} parameters; the limit is {MAX_NDIM:,}")
    if options.params == (key,):
        options = replace(options, params=())
    if stored and len(stored) != ndim:
        raise ValueError(f"has {len(stored)} names for the {ndim} columns of {quoted(key)}")
    if stored:
        declared = names.declared(options, stored)
        params = options.params or tuple(name for name in stored if name in declared or not names.is_density_part(name))
        return tuple(stored), replace(options, params=params)
    default = default_names(ndim)
    if options.params and set(options.params) <= set(default):
        return default, options
    columns = unnamed_parameters(ndim, options)
    return columns, replace(options, params=columns)


def _stored_names(arrays: dict[str, StoredArray]) -> list[str]:
    for name, array in arrays.items():
        is_text = array.dtype.kind in "US" and 0 < array.dtype.itemsize <= 4096
        if names.is_a(_NAMES, name) and is_text and len(array.shape) == 1 and array.shape[0] <= MAX_NDIM:
            return [hdf5.text(label) for label in array.rows(1, 0, array.shape[0]).tolist()]
    return []


def _unpickled(pickled: list[str]) -> str:
    return f"Not loaded, because unpickling Python objects can run code: {listed(pickled)}"

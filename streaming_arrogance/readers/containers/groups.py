"""ArviZ's groups of labelled arrays, seen alike in a netCDF file and in memory."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streaming_arrogance.readers.containers import hdf5
from streaming_arrogance.readers.containers.arrays import is_real

GROUPS = ("posterior", "unconstrained_posterior", "sample_stats", "log_likelihood", "log_prior")
_LABELS = "unconstrained_parameter"


@dataclass(frozen=True)
class Labelled:
    """An array with a chain and a draw axis, in any position, which is read only when sliced."""

    data: Any
    dims: tuple[str, ...]

    @property
    def sizes(self) -> tuple[int, int]:
        """Draws and chains."""
        return self.data.shape[self.dims.index("draw")], self.data.shape[self.dims.index("chain")]

    @property
    def element_shape(self) -> tuple[int, ...]:
        return tuple(size for dim, size in zip(self.dims, self.data.shape, strict=True) if dim not in ("chain", "draw"))

    def read(self, start: int, stop: int) -> Any:
        """These draws, as (draw, chain, ...)."""
        with hdf5.decoding():
            values = np.asarray(self.data[tuple(slice(start, stop) if d == "draw" else slice(None) for d in self.dims)])
        return np.moveaxis(values, (self.dims.index("draw"), self.dims.index("chain")), (0, 1))


@dataclass
class Groups:
    arrays: dict[str, dict[str, Labelled]] = field(default_factory=lambda: {name: {} for name in GROUPS})
    library: str = ""
    version: str = ""
    unconstrained_labels: list[str] = field(default_factory=list)

    def add(self, group: str, name: str, data: Any, dims: tuple[str, ...]) -> None:
        if dims.count("chain") == dims.count("draw") == 1 and is_real(data.dtype):
            self.arrays[group][name] = Labelled(data, dims)

    def read_attributes(self, attributes: Any) -> None:
        self.library = self.library or hdf5.text(attributes.get("inference_library", "")).lower()
        self.version = self.version or hdf5.text(attributes.get("inference_library_version", ""))


def groups_in_file(file: Any) -> Groups:
    groups = Groups()
    for title in GROUPS:
        group = hdf5.member(file, title)
        if group is None or hdf5.is_dataset(group):
            continue
        groups.read_attributes(group.attrs)
        for name in group:
            item = hdf5.member(group, name)
            if hdf5.is_dataset(item) and item.ndim > 1:
                groups.add(title, hdf5.text(name), item, _dimension_names(item))
            elif name == _LABELS and hdf5.is_dataset(item) and item.ndim == 1 and len(item) < 1e5:
                groups.unconstrained_labels = [hdf5.text(label) for label in item[:]]
    groups.read_attributes(file.attrs)
    return groups


def _dimension_names(dataset: Any) -> tuple[str, ...]:
    return tuple(str(axis[0].name).rpartition("/")[2] if len(axis) else str(axis.label) for axis in dataset.dims)


def groups_in_memory(data: Any) -> Groups:
    """An InferenceData and a DataTree both give a group by its name."""
    groups = Groups()
    for title in GROUPS:
        try:
            group = data[title]
        except KeyError:
            continue
        groups.read_attributes(group.attrs)
        for name, array in group.data_vars.items():
            groups.add(title, str(name), array.variable, tuple(map(str, array.dims)))
        if _LABELS in group.coords:
            groups.unconstrained_labels = [hdf5.text(label) for label in group.coords[_LABELS].values]
    groups.read_attributes(getattr(data, "attrs", {}))
    return groups


def is_arviz(data: object) -> bool:
    return hasattr(getattr(data, "posterior", None), "data_vars")

"""Telling a file's format from its contents."""

from __future__ import annotations

import time
from contextlib import ExitStack
from pathlib import Path

from streaming_arrogance.readers.containers import hdf5
from streaming_arrogance.readers.containers.groups import groups_in_file
from streaming_arrogance.readers.containers.header import find_header, opening_lines
from streaming_arrogance.readers.containers.lines import LineReader, encoding_of
from streaming_arrogance.readers.containers.text import TextSource
from streaming_arrogance.readers.errors import Damaged, NotReady, located
from streaming_arrogance.readers.formats import npz
from streaming_arrogance.readers.formats.arviz import plan_arviz
from streaming_arrogance.readers.formats.cobaya import is_cobaya, plan_cobaya
from streaming_arrogance.readers.formats.emcee import find_runs, plan_emcee
from streaming_arrogance.readers.formats.getdist import plan_getdist
from streaming_arrogance.readers.formats.stan import LP, plan_stan
from streaming_arrogance.readers.formats.table import plan_table
from streaming_arrogance.readers.options import Options
from streaming_arrogance.readers.paths import is_being_written, side_file
from streaming_arrogance.readers.roles.plan import Plan
from streaming_arrogance.storage import checkpoint

_ATTEMPTS = 25
_UNREADABLE = (
    ((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"), "is compressed; unpack it first"),
    ((b"\x93NUMPY",), "is one NumPy array; save draws and log_prob together with numpy.savez"),
    ((b"CDF\x01", b"CDF\x02", b"CDF\x05"), "is netCDF-3, which has no groups; save it with ArviZ's to_netcdf"),
    (
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "is a pickle, which is never loaded because it can run code",
    ),
    ((b"\xd0\xcf\x11\xe0", b"PAR1"), "is a spreadsheet or a Parquet file; save it as CSV"),
)


def is_checkpoint(path: Path) -> bool:
    return _opening_bytes(path).startswith(checkpoint.MAGIC)


def plan_file(path: Path, options: Options, growing: bool, resources: ExitStack) -> Plan:
    """How to read a chain file. What must stay open meanwhile is left in `resources`."""
    with located(str(path)):
        start = _opening_bytes(path)
        if start.startswith(hdf5.MAGIC):
            return _plan_hdf5_patiently(path, options, growing, resources)
        if options.group is not None:
            raise ValueError("is not an emcee file, so --group does not apply")
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return npz.plan_npz(path, options, resources)
        for marks, reason in _UNREADABLE:
            if start.startswith(marks):
                raise ValueError(reason)
        if not start:
            raise NotReady("is empty")
        if b"\0" in start and encoding_of(start) == "utf-8":
            raise Damaged("is neither text nor a whole HDF5, netCDF, .npz or checkpoint file")
        return _plan_text(path, options, growing)


def _opening_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def _plan_text(path: Path, options: Options, growing: bool) -> Plan:
    opening = opening_lines(LineReader(path, growing))
    paramnames = side_file(path, ".paramnames")
    dialect = find_header(opening)
    if dialect and is_cobaya(path, dialect.columns) and not (paramnames and not side_file(path, ".updated.yaml")):
        plan = plan_cobaya(path, TextSource(path, dialect, growing), options)
    elif paramnames and (path.suffix.lower() == ".txt" or dialect is None):
        plan = plan_getdist(path, paramnames, opening, options, growing)
    elif dialect is None:
        raise ValueError(
            "has no header above its rows of numbers. Add a first line that names the columns, such as a,b,log_prob;"
            " a GetDist chain needs its .paramnames file beside it."
        )
    elif LP in dialect.columns:
        plan = plan_stan(TextSource(path, dialect, growing), opening, LineReader(path, growing), options)
    else:
        plan = plan_table(TextSource(path, dialect, growing), options, not_numbers=dialect.text_columns)
    if isinstance(plan.source, TextSource):
        plan.source.labels = plan.chain
    return plan


def _plan_hdf5_patiently(path: Path, options: Options, growing: bool, resources: ExitStack) -> Plan:
    for _ in range(_ATTEMPTS):
        try:
            return _plan_hdf5(path, options, growing, resources)
        except Damaged:
            if not is_being_written(path):
                raise
            time.sleep(0.02)
    return _plan_hdf5(path, options, growing, resources)


def _plan_hdf5(path: Path, options: Options, growing: bool, resources: ExitStack) -> Plan:
    with ExitStack() as stack:
        file = stack.enter_context(hdf5.opened(path))
        with hdf5.decoding():
            if runs := find_runs(file):
                return plan_emcee(path, file, runs, options, growing)
            if options.group is not None or hdf5.member(file, "posterior") is None:
                raise Damaged("is an HDF5 file that holds neither an emcee run nor ArviZ's posterior group")
            groups = groups_in_file(file)
        plan = plan_arviz(str(path), groups, options)
        resources.push(stack.pop_all())
        return plan

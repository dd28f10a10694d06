"""Telling a file's format from its contents."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from streaming_arrogance.readers.containers import hdf5
from streaming_arrogance.readers.containers.groups import groups_in_file, groups_in_memory, is_arviz
from streaming_arrogance.readers.containers.header import Line, find_header, headerless, opening_lines
from streaming_arrogance.readers.containers.lines import LineReader, encoding_of, packing_of
from streaming_arrogance.readers.containers.memory import frame_source, is_frame
from streaming_arrogance.readers.containers.text import TextSource
from streaming_arrogance.readers.errors import Damaged, NotReady, located, quoted
from streaming_arrogance.readers.formats import cosmosis, foreign, montepython, npz, stan
from streaming_arrogance.readers.formats.arviz import plan_arviz
from streaming_arrogance.readers.formats.cobaya import is_cobaya, plan_cobaya
from streaming_arrogance.readers.formats.emcee import find_runs, plan_emcee
from streaming_arrogance.readers.formats.getdist import is_mcsamples, plan_getdist, plan_mcsamples
from streaming_arrogance.readers.formats.table import numbered, plan_table
from streaming_arrogance.readers.options import Options
from streaming_arrogance.readers.paths import is_being_written, plain_name, side_file
from streaming_arrogance.readers.roles.plan import Plan
from streaming_arrogance.readers.source import Source
from streaming_arrogance.storage import checkpoint

_ATTEMPTS = 25
_ARCHIVES = (b"PK\x03\x04", b"PK\x05\x06")


def is_checkpoint(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(512).startswith(checkpoint.MAGIC)


def is_readable_object(data: object) -> bool:
    return is_arviz(data) or is_mcsamples(data) or is_frame(data)


def plan_object(data: object, options: Options) -> Plan:
    """How to read draws that are in memory."""
    label = type(data).__name__
    with located(label):
        if is_arviz(data):
            return plan_arviz(label, groups_in_memory(data), options)
        if is_mcsamples(data):
            return plan_mcsamples(label, data, options)
        return _plan_frame(frame_source(label, data), options)


def _plan_frame(source: Source, options: Options) -> Plan:
    if is_cobaya(None, source.columns):
        plan = plan_cobaya(None, source, options)
    else:
        plan = stan.plan_stan(source, options) if stan.wrote(source.columns, ()) else plan_table(source, options)
    # The codes that stand for a frame's text would pass for numbers.
    if text := source.text_columns.intersection(plan.columns()) - {*plan.chain, plan.divergent}:
        raise ValueError(f"column {quoted(min(text))} holds text, where numbers are needed")
    return plan


def plan_file(path: Path, options: Options, growing: bool, resources: ExitStack) -> Plan:
    """How to read a chain file. What must stay open meanwhile is left in `resources`."""
    with located(str(path)):
        start = LineReader(path, growing=False).read_bytes(512)
        if packing_of(path) and start.startswith((hdf5.MAGIC, checkpoint.MAGIC, *_ARCHIVES)):
            raise ValueError("is compressed, and only text is read that way; unpack it first")
        if start.startswith(hdf5.MAGIC):
            return _plan_hdf5_patiently(path, options, growing, resources)
        if options.group is not None:
            raise ValueError("is not an emcee file, so --group does not apply")
        if start.startswith(_ARCHIVES):
            return npz.plan_npz(path, options, resources)
        foreign.refuse_by_opening(start)
        if not start:
            raise NotReady("is empty")
        if b"\0" in start and encoding_of(start) == "utf-8":
            raise Damaged("is neither text nor a whole HDF5, netCDF, .npz or checkpoint file")
        plan = _plan_text(path, options, growing)
    plan.source.labels, plan.source.flag = plan.chain, plan.divergent
    return plan


def _plan_text(path: Path, options: Options, growing: bool) -> Plan:
    opening = opening_lines(LineReader(path, growing))
    if cosmosis.wrote(opening):
        return cosmosis.plan_cosmosis(path, opening, options, growing)
    paramnames = side_file(path, ".paramnames")
    dialect = find_header(opening)
    if dialect and is_cobaya(path, dialect.columns) and not (paramnames and not side_file(path, ".updated.yaml")):
        return plan_cobaya(path, TextSource(path, dialect, growing), options)
    # In these files, what passes for a header is only a comment or a title.
    is_described = paramnames or montepython.is_named_so(path)
    if dialect is None or (is_described and plain_name(path).lower().endswith(".txt")):
        return _plan_headerless(path, opening, options, growing)
    source = TextSource(path, dialect, growing)
    if stan.wrote(dialect.columns, opening):
        return stan.plan_stan(source, options, opening, LineReader(path, growing))
    return plan_table(source, options)


def _plan_headerless(path: Path, opening: Sequence[Line], options: Options, growing: bool) -> Plan:
    is_numbered = re.fullmatch(r"-?[0-9]+|.*\bcol[0-9].*", options.log_prob or "") is not None
    nested = foreign.nested_sampler(path, opening)
    if nested and not is_numbered:
        raise foreign.nested_refusal(nested)
    if not is_numbered and (side_file(path, ".paramnames") or montepython.wrote(path, opening)):
        return plan_getdist(path, opening, options, growing)
    dialect = headerless(opening)
    if not is_numbered:
        raise ValueError(
            "has no header above its rows of numbers. Add a first line that names the columns, such as a,b,log_prob,"
            f" or give their numbers, counted from 1, as in --log-prob {len(dialect.columns)}. A chain from CosmoMC or"
            " GetDist needs its .paramnames file beside it."
        )
    columns, options = numbered(dialect.columns, options)
    plan = plan_table(TextSource(path, replace(dialect, columns=columns), growing), options)
    if nested or side_file(path, ".inputparams") or montepython.wrote(path, opening):
        plan.expect_prior("The program that wrote this file does not save the priors' constants.")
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
            if "log_evidence" in file and "search_parameter_keys" in file:
                raise ValueError(foreign.BILBY)
            if options.group is not None or hdf5.member(file, "posterior") is None:
                raise Damaged(
                    "is an HDF5 file that holds no emcee or zeus run, and no ArviZ posterior group. Save the draws and"
                    " their log density with numpy.savez."
                )
            groups = groups_in_file(file)
        plan = plan_arviz(str(path), groups, options)
        resources.push(stack.pop_all())
        return plan

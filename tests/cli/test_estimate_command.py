import os
import sys

import numpy as np
import pytest

from streaming_arrogance.readers import read
from tests.cli.shell import assert_right, finish, start
from tests.readers import model
from tests.readers.model import LOG_Z, gaussian, write_table


def test_a_reliable_result_says_which_columns_it_used(arrogance, table):
    outcome = arrogance("estimate", table)
    assert (outcome.status, outcome.err) == (0, "")
    assert outcome.out.startswith("log Z = -7.2")
    assert "parameters a, b; log density log_prob" in outcome.out


def test_json_is_the_result_and_nothing_else(arrogance, table):
    outcome = arrogance("estimate", "--json", table, "--level", "0.9", "--burn-in", "50", "--method", "histogram")
    assert outcome.json == read(table, burn_in=50, method="histogram").result(0.9).to_dict()


def test_a_run_too_short_exits_with_1_and_null(arrogance, tmp_path):
    outcome = arrogance("estimate", write_table(tmp_path / "short.csv", gaussian(5)), "--json")
    assert (outcome.status, outcome.json["log_z"], outcome.json["n_seen"]) == (1, None, 5)


def test_an_unreliable_result_is_printed_and_exits_with_1(arrogance, table):
    outcome = arrogance("estimate", table, "--log-prob", "-log_prob")
    assert outcome.status == 1
    assert "UNRELIABLE" in outcome.out


def test_columns_are_named_by_options(arrogance, tmp_path):
    a, b, height = gaussian().values()
    path = write_table(
        tmp_path / "odd.csv", {"n": np.ones(1500), "job": np.arange(1500) % 3, "a": a, "b": b, "c": a, "h": height}
    )
    flags = "--params a,b --log-prob h --weights n --chain job --bounds a=-9: --bounds b=:30 --json"
    outcome = arrogance("estimate", path, *flags.split())
    assert_right(outcome, LOG_Z)
    described = "a in (-9, inf), b in (-inf, 30); log density h; weights n; chains by job; not used: c"
    assert described in " ".join(outcome.json["notes"])


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--bounds", "a=0"], "NAME=LO:HI"),
        (["--bounds", "a=2:1"], "below its upper bound"),
        (["--bounds", "a=nan:1"], "below its upper bound"),
        (["--bounds", "z=0:"], "--bounds names 'z'"),
        (["--bounds", "a=1:"], "outside its bounds"),
        (["--params", "a,z"], "--params names 'z'"),
        (["--log-prob", "z"], "--log-prob names 'z'"),
        (["--burn-in", "-3"], "whole number"),
        (["--level", "95"], "between 0 and 1"),
        (["--plot", "draws.csv"], "ends in one of"),
        (["--plot", "nowhere/plot.png"], "no folder"),
        (["--plot-diagnostics", "draws.csv"], "--plot-diagnostics needs a file name"),
        (["--plot-diagnostics", "a.png", "--plot", "./a.png"], "different files"),
        (["--flat-prior"], "two finite bounds for a, b"),
        (["--flat-prior", "z"], "--flat-prior names 'z'"),
        (["--periodic", "a", "--bounds", "a=-9:"], "two finite bounds for a."),
        (["--save", "draws.csv"], "will not replace it"),
        (["--frobnicate"], "unrecognized"),
        (["absent.csv"], "absent.csv: no such file"),
        (["."], "is a folder"),
    ],
)
def test_refused_input_exits_with_2(arrogance, table, monkeypatch, flags, complaint):
    monkeypatch.chdir(table.parent)
    outcome = arrogance("estimate", table, "--json", *flags)
    assert (outcome.status, outcome.out) == (2, "")
    assert complaint in outcome.err


@pytest.mark.parametrize("kind", ["stan", "netcdf"])
def test_a_refusal_prints_a_command_that_works(arrogance, tmp_path, kind):
    run, path = model.sample(steps=2000 if kind == "stan" else 1000), tmp_path / "it's [a] $fit"
    if kind == "stan":
        model.write_stan(path, run, log_joint=False)
    else:
        model.write_netcdf(path, posterior=model.variables_of(run), sample_stats={"lp": run.lp})
    refusal = arrogance("estimate", path, "--json")
    assert (refusal.status, refusal.out) == (2, "")
    assert_right(arrogance(*refusal.suggestion), LOG_Z)


@pytest.mark.parametrize(
    ("words", "volume"),
    [
        ("draws.csv --flat-prior", 800),
        ("--flat-prior draws.csv", 800),
        ("--flat-prior fit", 800),
        ("--flat-prior b draws.csv", 40),
        ("draws.csv --flat-prior a --flat-prior=b", 800),
    ],
)
def test_flat_prior_takes_names_but_never_a_file(arrogance, table, monkeypatch, words, volume):
    monkeypatch.chdir(table.parent)
    write_table(table.with_name("fit.1.csv"), gaussian())
    outcome = arrogance("estimate", *words.split(), "--bounds", "a=-10:10", "--bounds", "b=-20:20", "--json")
    assert_right(outcome, LOG_Z - np.log(volume))


def test_a_suggested_command_keeps_the_other_options(arrogance, tmp_path):
    path = model.write_stan(tmp_path / "fit.csv", model.sample(100))
    flags = ["--periodic", "p", "--plot-diagnostics", str(tmp_path / "a.png"), "--flat-prior=p", "--trust-sampler"]
    assert arrogance("estimate", path, *flags).suggestion[-6:] == flags


def test_plot_and_save(arrogance, tmp_path):
    path = write_table(
        tmp_path / "draws.csv", dict(zip(["$\\frac{a", "[bold]b", "logp"], gaussian().values(), strict=True))
    )
    outcome = arrogance("estimate", path, "--plot", tmp_path / "plot.png", "--save", tmp_path / "run.ckpt")
    assert "$\\frac{a, [bold]b" in outcome.out
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert arrogance("estimate", tmp_path / "run.ckpt") == outcome


@pytest.mark.parametrize(("module", "extra"), [("h5py", "hdf5"), ("yaml", "yaml"), ("matplotlib", "plot")])
def test_a_missing_extra_is_named(arrogance, table, tmp_path, monkeypatch, module, extra):
    run = model.sample(steps=5)
    arguments = {
        "hdf5": [model.write_emcee(tmp_path / "run.h5", run.draws, run.log_joint)],
        "yaml": [model.write_cobaya(tmp_path / "run", run)],
        "plot": [table, "--plot", tmp_path / "plot.png"],
    }
    monkeypatch.setitem(sys.modules, module, None)
    outcome = arrogance("estimate", *arguments[extra])
    assert outcome.status == 2
    assert f"[{extra}]" in outcome.err


def test_ctrl_c_is_no_traceback(arrogance, table, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("streaming_arrogance.readers.run.Run.advance", interrupt)
    outcome = arrogance("estimate", table)
    assert (outcome.status, outcome.err) == (130, "arrogance: interrupted\n")


def test_an_ascii_terminal_and_escape_codes_in_names(tmp_path):
    path = write_table(tmp_path / "draws.csv", dict(zip(["σ", "b\x1b[2J", "logp"], gaussian().values(), strict=True)))
    outcome = finish(start("estimate", path, env={"PYTHONIOENCODING": "ascii"}))
    assert outcome.status == 0
    assert " +/- " in outcome.out
    assert r"\u03c3, b\x1b[2J" in outcome.out


def test_a_closed_pipe_keeps_the_status(table):
    reader, writer = os.pipe()
    os.close(reader)
    outcome = finish(start("estimate", table, stdout=writer))
    os.close(writer)
    assert (outcome.status, outcome.err) == (0, "")

import signal
import sys
import weakref
from contextlib import suppress

import pytest

from streaming_arrogance.cli import estimate
from streaming_arrogance.cli.entry import main
from streaming_arrogance.readers.follow import Follower
from streaming_arrogance.readers.run import Run


def run_with_finalisers(monkeypatch, *finalisers):
    def run(arguments):
        doomed = set()
        references = [weakref.ref(doomed, finaliser) for finaliser in finalisers]
        del doomed
        return len(references) - len(finalisers)

    monkeypatch.setattr(estimate, "run", run)
    return main(["estimate", "draws.csv"])


@pytest.mark.parametrize("later_finalisers", [0, 3])
def test_ctrl_c_during_a_finaliser_still_stops_the_command(monkeypatch, capsys, later_finalisers):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        idle = [lambda _: None for _ in range(later_finalisers)]
        status = run_with_finalisers(monkeypatch, *idle, lambda _: signal.raise_signal(signal.SIGINT))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert status == 130
    assert "Traceback" not in capsys.readouterr().err


def test_other_errors_in_finalisers_are_reported_as_usual(monkeypatch):
    reported = []
    monkeypatch.setattr(sys, "unraisablehook", reported.append)
    assert run_with_finalisers(monkeypatch, lambda _: 1 / 0) == 0
    assert [report.exc_type for report in reported] == [ZeroDivisionError]
    assert sys.unraisablehook == reported.append


def swallowed(work, number, error=None):
    """As `work`, but the first call meets a signal inside a library that drops it or reports something else."""
    calls = []

    def swallowing(*arguments):
        calls.append(arguments)
        assert len(calls) == 1, "the command went on"
        with suppress(KeyboardInterrupt):
            signal.raise_signal(number)
        if error:
            raise error
        return work(*arguments)

    return swallowing


@pytest.mark.parametrize("error", [None, OSError("unable to read the file")])
def test_ctrl_c_that_a_library_swallows_still_stops_the_command(arrogance, table, monkeypatch, error):
    monkeypatch.setattr(Run, "advance", swallowed(Run.advance, signal.SIGINT, error))
    outcome = arrogance("estimate", table)
    assert (outcome.status, outcome.out, outcome.err) == (130, "", "arrogance: interrupted\n")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_that_a_library_swallows_still_ends_the_watch(arrogance, table, monkeypatch, number):
    handler = signal.getsignal(number)
    monkeypatch.setattr("streaming_arrogance.cli.watch._READING_SLICE", 600)
    monkeypatch.setattr(Follower, "poll", swallowed(Follower.poll, number))
    outcome = arrogance("watch", table, "--json")
    assert (outcome.status, outcome.err, outcome.json["reliable"]) == (0, "", True)
    assert signal.getsignal(number) is handler

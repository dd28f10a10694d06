import signal
import sys
import weakref

import pytest

from streaming_arrogance.cli import estimate
from streaming_arrogance.cli.entry import main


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

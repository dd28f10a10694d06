"""`arrogance watch`."""

from __future__ import annotations

import argparse
import signal
import time
from contextlib import closing, suppress

from streaming_arrogance.cli import output
from streaming_arrogance.cli.arguments import options_of, settings_of
from streaming_arrogance.cli.images import check_plots, save_plots
from streaming_arrogance.cli.interrupts import interrupted_by, raise_if_interrupted
from streaming_arrogance.cli.refusals import suggesting
from streaming_arrogance.cli.screens import Screen, open_screen
from streaming_arrogance.cli.status import Status
from streaming_arrogance.readers.errors import NotReady, listed
from streaming_arrogance.readers.follow import Follower, Snapshot
from streaming_arrogance.stopping import StoppingRule

_DEFAULT_INTERVAL = 1.0
_READING_SLICE = 1.0


def run(arguments: argparse.Namespace) -> int:
    check_plots(arguments)
    options = options_of(arguments)
    follower = Follower(arguments.files, options, settings_of(arguments), arguments.level)
    watch = _Watch(follower, arguments.until, arguments.interval or _DEFAULT_INTERVAL)
    title = listed(arguments.files, 3)
    with (
        # Ctrl-C is the usual way to stop watching. SIGTERM does the same, so that the terminal is restored.
        suppress(KeyboardInterrupt),
        interrupted_by(signal.SIGINT, signal.SIGTERM),
        closing(follower),
        suggesting(arguments, options),
        open_screen(title, arguments.json) as screen,
    ):
        while watch.look(screen):
            raise_if_interrupted()
    if watch.latest:
        save_plots(watch.latest.estimator, arguments)
    return output.status_of(watch.succeeded())


class _Watch:
    def __init__(self, follower: Follower, until: float | None, interval: float) -> None:
        self.latest: Snapshot | None = None
        self._follower = follower
        self._until = until
        self._rule = StoppingRule(until) if until else None
        self._interval = interval
        self._restarts = 0

    def look(self, screen: Screen) -> bool:
        """Show what is new, then wait if there is no more. False when it is time to stop."""
        previous = self.latest
        try:
            self.latest = snapshot = self._follower.poll(_READING_SLICE)
        except NotReady as reason:
            self.latest = None
            if self._follower.restarts > self._restarts:
                screen.announce("the run has started again, so the estimate does too")
                self._restarts = self._follower.restarts
            screen.wait(str(reason))
        else:
            changed = previous is None or (previous.result, previous.progress) != (snapshot.result, snapshot.progress)
            if changed and not screen.show(Status.of(snapshot, self._until)):
                return False
            if snapshot.progress < 1:
                return True
            # A growing run must meet the stricter rule. One that stands still would never get further.
            rule, result = self._rule, snapshot.result
            if rule and (rule.reached(snapshot.estimator) if changed else rule.verdict(result) is result):
                return False
        raise_if_interrupted()
        time.sleep(self._interval)
        return True

    def succeeded(self) -> bool:
        if self.latest is None:
            return False
        result = self.latest.result
        return (self._rule.verdict(result) if self._rule else result).reliable

"""Results with chosen figures, to compare and to plot."""

import math

from streaming_arrogance.result import Result


def result(log_z, std_error=0.01, **fields):
    interval = (log_z - 1.96 * std_error, log_z + 1.96 * std_error)
    defaults = {"interval": interval, "level": 0.95, "phase": "accumulating", "n_seen": 1000, "n_used": 900}
    return Result(log_z, std_error, **defaults | fields)


NOT_READY = result(math.nan, math.nan, phase="calibrating", n_seen=12, n_used=0)

"""The little that pooling needs to know about one job."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import msgpack
import numpy as np

from streaming_arrogance.arrays import Floats, shares
from streaming_arrogance.assessment import current_ledger
from streaming_arrogance.codec import decode, encode
from streaming_arrogance.estimator import Estimator, state_of
from streaming_arrogance.quiet import quietly
from streaming_arrogance.result import Result
from streaming_arrogance.settings import Settings
from streaming_arrogance.state import State


@dataclass(frozen=True)
class Summary:
    """`precision` was predicted before the draws were scored. `mean` and `sd` cover the log density and each parameter.

    `openings` are digests of ever longer openings of the stream, so that it is recognised at any age.
    """

    settings: Settings
    result: Result
    precision: float
    mean: Annotated[Floats, "columns"]
    sd: Annotated[Floats, "columns"]
    effective: float
    openings: list[bytes]


class Job(NamedTuple):
    label: str
    summary: Summary

    @property
    def result(self) -> Result:
        return self.summary.result

    @property
    def codes(self) -> set[str]:
        return {warning.code for warning in self.result.warnings}


def figures(jobs: list[Job]) -> Floats:
    """Rows of the jobs' log Z, errors and degrees of freedom."""
    results = (job.result for job in jobs)
    return np.array([(each.log_z, each.std_error, each.diagnostics.degrees_of_freedom) for each in results]).T


@quietly()
def summarise(estimator: Estimator) -> bytes:
    """A few kilobytes that stand for this estimator in `pool`."""
    if not isinstance(estimator, Estimator):
        raise ValueError(f"only estimators can be combined, got a {type(estimator).__name__}")
    state, result = state_of(estimator), estimator.result()
    ledger = current_ledger(state)
    precision, effective, (mean, sd) = 0.0, 0.0, np.zeros((2, estimator.ndim + 1))
    if ledger is not None:
        precision = sum(epoch.sums.count / epoch.variance for epoch in ledger.epochs)
        effective = ledger.epochs[-1].effective_before
        mean, sd = _position(state)
    summary = Summary(state.settings, result, precision, mean, sd, effective, _openings(state))
    return bytes(msgpack.packb(encode(summary), unicode_errors="surrogatepass"))


def read_summary(data: bytes) -> Summary:
    return decode(Summary, msgpack.unpackb(data, unicode_errors="surrogatepass"))


def _position(state: State) -> tuple[Floats, Floats]:
    rows = state.reservoir.rows()
    usable = state.review.usable(rows, state.chains)
    rows = rows.take(usable) if usable.any() else rows
    columns, weight = np.vstack([rows.log_prob, rows.x]), shares(rows.weight)
    mean = columns @ weight
    return mean, np.sqrt((columns - mean[:, None]) ** 2 @ weight)


def _openings(state: State) -> list[bytes]:
    """Separate jobs may share a start and stay there a while, so an opening counts once it holds more than that."""
    opening = state.intake.opening
    least = state.settings.nchains + 4
    lengths = [2**power for power in range(3, len(opening).bit_length())]
    return [
        hashlib.sha256(opening[:length].astype("<f8").tobytes()).digest()[:16]
        for length in lengths
        if len(np.unique(opening[:length])) > least or length >= max(256, 2 * state.settings.nchains + 1)
    ]

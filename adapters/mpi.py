"""One evidence from the chains of all MPI ranks."""

from __future__ import annotations

from typing import Any

from streaming_arrogance import Estimator, Result
from streaming_arrogance.pooling import pool, summarise

__all__ = ["combine_ranks"]


def combine_ranks(estimator: Estimator, comm: Any, level: float = 0.95) -> Result:
    """Pool the estimators of all MPI ranks into one result, as `combine` does.

    Every rank must call it. Every rank gets the very same result or raises the same error, so ranks that decide from
    the result whether to go on all stop together. Only small summaries are exchanged.

    Args:
        estimator: This rank's estimator.
        comm: An mpi4py communicator.
        level: The probability that the result's interval should cover.

    Returns:
        The pooled result.

    Raises:
        ValueError: If the ranks have different settings, two of them hold the same draws, or `level` is not valid.

    Example:
        >>> print(combine_ranks(estimator, MPI.COMM_WORLD))  # doctest: +SKIP
    """
    # Errors travel like results, because a rank that raised alone would leave the others waiting for ever.
    summary: bytes | Exception
    try:
        summary = summarise(estimator)
    except Exception as error:
        summary = ValueError(f"rank {comm.rank} could not summarise its estimator: {error}")
    summaries = comm.gather(summary, root=0)
    # One rank does the sums: on mixed hardware, each doing its own could differ in the last bit.
    outcome: Result | Exception = comm.bcast(_pooled(summaries, level) if comm.rank == 0 else None, root=0)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _pooled(summaries: list[Any], level: float) -> Result | Exception:
    for summary in summaries:
        if isinstance(summary, Exception):
            return summary
    try:
        return pool(summaries, level, labels=[f"rank {rank}" for rank in range(len(summaries))])
    except Exception as error:
        return error

"""What the readers would give an estimator, without the cost of estimating."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import pytest

from streaming_arrogance.readers import read
from streaming_arrogance.readers.errors import Refusal, located
from streaming_arrogance.readers.formats.detect import plan_file
from streaming_arrogance.readers.options import Options, checked_bounds
from streaming_arrogance.readers.roles.plan import Plan
from streaming_arrogance.readers.stream import ChainNumbers, Stream
from tests.readers.model import LOG_Z


@dataclass
class Probed:
    plan: Plan
    draws: np.ndarray
    log_prob: np.ndarray
    weights: np.ndarray
    chain: np.ndarray
    places: np.ndarray
    gradient: np.ndarray
    divergent: np.ndarray


def probe(path, size=500, bounds=None, **options):
    with ExitStack() as resources:
        plan = plan_file(path, Options(bounds=checked_bounds(bounds or {}), **options), False, resources)
        stream = Stream(plan, size, 0, ChainNumbers(), peak=0.0)
        blocks = []
        while count := stream.available():
            blocks.append(stream.take(count))
    with located(str(path)):
        if not blocks:
            raise ValueError("holds no draws")
    return Probed(plan, *map(np.concatenate, zip(*blocks, strict=True)))


def fix_for(path, match, **options):
    """The options that a refusal suggests."""
    with pytest.raises(Refusal, match=match) as refusal:
        probe(path, **options)
    return refusal.value.fix


def assert_right(result, log_z=LOG_Z):
    assert result.reliable, result
    assert abs(result.log_z - log_z) < 4 * result.std_error + 1e-3 < 0.25, result


def codes(source, **options):
    return [warning.code for warning in read(source, **options).result().warnings]

import math

import numpy as np
import pytest

from benchmarks.chains import Run, chains
from benchmarks.posteriors import POSTERIORS
from benchmarks.thames import thames


@pytest.mark.parametrize("name", ["gaussian2", "gaussian10", "binomial1", "tight_box4"])
def test_thames_recovers_a_known_evidence(name):
    posterior = POSTERIORS[name]
    assert thames(chains(name, "independent", 0), posterior.bounds) == pytest.approx(posterior.log_z, abs=0.05)


def test_thames_counts_only_the_volume_within_the_bounds():
    # The disc of radius sqrt(3/12) just fits a unit square; in three dimensions it loses six caps.
    run = Run(np.random.default_rng(0).random((20_000, 4, 3)), np.zeros((20_000, 4)))
    radius = math.sqrt(4 / 12)
    caps = 2 * math.pi * (radius - 0.5) ** 2 * (2 * radius + 0.5)
    assert thames(run) == pytest.approx(-math.log(1 - caps / (4 / 3 * math.pi * radius**3)), abs=0.015)
    assert thames(run, ((0, 1),) * 3) == pytest.approx(0, abs=0.015)

import math

import numpy as np
import pytest

from streaming_arrogance import Estimator
from streaming_arrogance.adapters._internal.delivery import Delivery, deliver
from streaming_arrogance.adapters._internal.variables import estimator_for


def test_a_gradient_that_is_not_finite_costs_only_its_own_steps_gradients():
    draws = np.random.default_rng(0).normal(size=(200, 2, 3))
    log_prob, gradient = -(draws**2).sum(axis=-1) / 2, -draws
    gradient[50, 1, 2] = np.inf
    delivered, expected = Estimator(3, 2), Estimator(3, 2)
    deliver(delivered, Delivery(draws, log_prob, None, gradient))
    for step in range(200):
        expected.update(draws[step], log_prob[step], gradient=None if step == 50 else gradient[step])
    assert delivered.to_bytes() == expected.to_bytes()


@pytest.mark.parametrize(
    ("options", "periodic"),
    [
        ({}, ("turn[0]", "turn[1]")),
        ({"bounds": {"turn[1]": (0, 0.5)}}, ("turn[0]",)),
        ({"bounds": {"x": (0, 2)}, "periodic": "x"}, ("x", "turn[0]", "turn[1]")),
        ({"bounds": {"x": (0, 2)}, "periodic": ["x"], "names": iter("abc")}, ("a", "b", "c")),
        ({"bounds": [None, None, (0, math.tau)]}, ("turn[1]",)),
    ],
)
def test_a_models_angles_stay_periodic_while_they_keep_their_bounds(options, periodic):
    estimator = estimator_for({"x": (), "turn": (2,)}, 1, options, {"turn": (0, math.tau)}, ["turn"])
    assert estimator.settings.periodic == periodic

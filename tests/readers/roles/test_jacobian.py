import numpy as np
import pytest

from streaming_arrogance.readers.roles.density import log_jacobian


@pytest.mark.parametrize(
    ("low", "high", "constrain"),
    [
        (2, np.inf, lambda u: 2 + np.exp(u)),
        (-np.inf, 3, lambda u: 3 - np.exp(u)),
        (2, 7, lambda u: 2 + 5 / (1 + np.exp(-u))),
    ],
)
def test_the_jacobian_is_the_derivative_of_the_transform(low, high, constrain):
    free = np.linspace(-3, 3, 7)[:, None]
    slope = (constrain(free + 1e-6) - constrain(free - 1e-6)) / 2e-6
    found = log_jacobian(constrain(free), np.array([float(low)]), np.array([float(high)]))
    np.testing.assert_allclose(found, np.log(np.abs(slope[:, 0])), atol=1e-7)

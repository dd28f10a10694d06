"""A fit that fails numerically is passed over. Any other failure shows."""

import logging

import numpy as np
import pytest

from streaming_arrogance.targets.selection import choice
from tests import runs


def failing(error):
    def fit(*_, **__):
        raise error

    return fit


@pytest.mark.parametrize("error", [ValueError("operands could not be broadcast"), IndexError("out of bounds")])
@pytest.mark.parametrize("step", ["fit_triangular", "fit_warp"])
def test_a_programming_error_in_a_fit_reaches_the_caller(monkeypatch, step, error):
    monkeypatch.setattr(choice, step, failing(error))
    with pytest.raises(type(error), match=str(error)):
        runs.banana(0, 300).fed()


def test_a_numerical_failure_is_logged_beside_the_candidates_and_the_choice(monkeypatch, caplog):
    monkeypatch.setattr(choice, "fit_student", failing(np.linalg.LinAlgError("singular")))
    with caplog.at_level(logging.DEBUG, "streaming_arrogance"):
        result = runs.banana(0, 300).result()
    assert np.isfinite(result.log_z)
    assert "failed: LinAlgError('singular')" in caplog.text
    assert "Candidate Gaussian: variance" in caplog.text
    assert f"with the target {result.target}" in caplog.text
    assert {record.levelno for record in caplog.records} == {logging.DEBUG}

"""Vectors whose elements are tied to one another."""

import numpy as np
import pytest
from scipy import linalg, stats

from streaming_arrogance.readers import read
from tests.readers.model import write_netcdf, write_table
from tests.readers.probe import assert_right, fix_for, probe

FREE = np.random.default_rng(0).normal(size=(1500, 3))
ON_THE_PLANE = stats.norm.logpdf(FREE).sum(axis=1)
ZERO_SUM = FREE @ linalg.helmert(4)
KEPT = ("z[0]", "z[1]", "z[2]")


def table(folder, vector, log_prob=ON_THE_PLANE):
    return write_table(folder / "draws.csv", {f"z[{at}]": x for at, x in enumerate(vector.T)} | {"logp": log_prob})


@pytest.mark.parametrize("shape", [(4,), (2, 3)])
def test_a_zero_sum_prior_of_pymcs_is_put_right(tmp_path, shape):
    basis = linalg.helmert(4) if shape == (4,) else np.kron(linalg.helmert(2), linalg.helmert(3))
    free = FREE[:, None, : len(basis)]
    groups = {"log_prior": {"z": stats.norm.logpdf(free).sum(axis=2)}, "log_likelihood": {"y": 0 * free}}
    path = write_netcdf(tmp_path / "fit.nc", posterior={"z": (free @ basis).reshape(1500, 1, *shape)}, **groups)
    options = {"log_prob": "log_likelihood+log_prior"}
    assert_right(read(path, **options, **fix_for(path, "which variables", **options)).result(), 0)


def test_elsewhere_it_is_flagged_with_the_constant_that_mends_it(tmp_path):
    path = table(tmp_path, ZERO_SUM)
    assert "add +0.693147 to --log-prob" in probe(path, params=KEPT).plan.warnings["unnormalised_prior"]
    assert_right(read(path, params=KEPT, log_prob="logp+0.693147").result(), 0)


def test_a_unit_vector_is_flagged(tmp_path):
    path = table(tmp_path, FREE / np.linalg.norm(FREE, axis=1)[:, None])
    assert "unit length" in probe(path, params=KEPT[:2]).plan.warnings["unnormalised_prior"]


def test_a_simplex_may_drop_an_element_but_not_with_jacobian(tmp_path):
    shares = np.random.default_rng(0).dirichlet([5, 6, 7, 8], 1500)
    path = table(tmp_path, shares, stats.dirichlet([5, 6, 7, 8]).logpdf(shares.T))
    assert_right(read(path, params=KEPT, bounds={"z": (0, 1)}).result(), 0)
    assert "jacobian" in probe(path, params=KEPT, bounds={"z": (0, 1)}, jacobian=True).plan.warnings


@pytest.mark.parametrize(("vector", "flagged"), [(np.sort(FREE), True), (FREE, False), (FREE + [0, 20, 40], False)])
def test_jacobian_is_flagged_for_an_ordered_vector(tmp_path, vector, flagged):
    assert ("jacobian" in probe(table(tmp_path, vector), jacobian=True).plan.warnings) == flagged


def test_an_ordered_vector_is_flagged_with_pymcs_log_prior(tmp_path):
    groups = {"log_prior": {"z": ON_THE_PLANE[:, None]}, "log_likelihood": {"y": np.zeros((1500, 1))}}
    path = write_netcdf(tmp_path / "fit.nc", posterior={"z": np.sort(FREE)[:, None]}, **groups)
    assert "log k!" in probe(path, log_prob="log_likelihood+log_prior").plan.warnings["unnormalised_prior"]

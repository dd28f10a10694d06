"""The usual names of columns, and the names that a user gives."""

import numpy as np
import pytest

from tests.readers.model import gaussian, lines, write_table
from tests.readers.probe import fix_for, probe

COLUMNS = gaussian(300)


@pytest.mark.parametrize(
    ("name", "sign"),
    [("LOG_PROB", 1), ("logp", 1), ("lnProb", 1), ("Log Posterior", 1), ("minuslogpost", -1), ("-log_prob", -1)],
)
def test_the_density_is_found_by_name(tmp_path, name, sign):
    path = write_table(tmp_path / "draws.csv", {name: sign * COLUMNS["log_prob"], "a": COLUMNS["a"]})
    np.testing.assert_allclose(probe(path).log_prob, COLUMNS["log_prob"])
    np.testing.assert_allclose(probe(path, log_prob=name).log_prob, COLUMNS["log_prob"])


@pytest.mark.parametrize("name", ["loglike", "log_likelihood", "lnL", "chi2", "minusloglike"])
def test_a_likelihood_alone_is_refused_and_flagged_if_named(tmp_path, name):
    path = write_table(tmp_path / "draws.csv", {"a": COLUMNS["a"], name: COLUMNS["log_prob"]})
    with pytest.raises(ValueError, match=f"{name} is a likelihood alone"):
        probe(path)
    assert "likelihood_only" in probe(path, log_prob=name).plan.warnings
    assert not probe(path, log_prob=f"{name}+0").plan.warnings


def test_a_density_may_be_a_sum(tmp_path):
    a, total = COLUMNS["a"], COLUMNS["log_prob"]
    path = write_table(tmp_path / "draws.csv", {"a": a, "loglike": total - a, "logprior": a})
    np.testing.assert_allclose(probe(path).log_prob, total)
    path = write_table(tmp_path / "draws.csv", {"a": a, "chi2": -2 * (total + 1e-3)})
    np.testing.assert_allclose(probe(path, log_prob="-0.5*chi2 - 1e-3").log_prob, total)
    with pytest.raises(ValueError, match="takes a column, or a sum"):
        probe(path, log_prob="chi2*a")


def test_two_densities_need_a_choice(tmp_path):
    path = write_table(tmp_path / "draws.csv", {"logP": COLUMNS["a"], "log_prob": COLUMNS["log_prob"]})
    assert fix_for(path, "could be the log density") == {"log_prob": "log_prob"}
    assert probe(path, params=("logP",)).plan.density.columns == ("log_prob",)


def test_bookkeeping_is_not_a_parameter(tmp_path):
    count = np.arange(300)
    extra = {
        "Step": count,
        "draw": count,
        "iteration": count,
        "Walker": count % 3 + 10,
        "weight": count % 4,
        "w": count,
    }
    found = probe(write_table(tmp_path / "draws.csv", extra | COLUMNS | {"loglike": COLUMNS["a"]}))
    assert found.plan.params == ("w", "a", "b")
    np.testing.assert_array_equal(found.chain, count % 3)
    np.testing.assert_array_equal(found.weights, count % 4)


def test_a_vector_name_takes_its_elements(tmp_path):
    path = tmp_path / "draws.csv"
    path.write_text(lines("m[0,0],m[0,1],beta.1,beta.2,betamax,log_prob", "1.5,2,3,4,5,6"))
    plan = probe(path, params=("beta", "m"), bounds={"m[0,1]": (1, 3), "m": (0, None)}).plan
    assert plan.params == ("beta.1", "beta.2", "m[0,0]", "m[0,1]")
    assert plan.bounds == {"m[0,0]": (0, np.inf), "m[0,1]": (1, 3)}


@pytest.mark.parametrize(
    "header",
    ["Gen,LnL,LnPr", "state,posterior,likelihood,prior", "post,prior", "like,prior", "log_prob,post,like,prior"],
)
def test_the_bare_names_of_cosmology_and_phylogenetics(tmp_path, header):
    a, total = COLUMNS["a"], COLUMNS["log_prob"]
    values = {"Gen": 10 * np.arange(300), "state": np.arange(300), "LnPr": a, "prior": a}
    values |= dict.fromkeys(["LnL", "like", "likelihood"], total - a)
    columns = {name: values.get(name, total) for name in header.split(",")}
    found = probe(write_table(tmp_path / "draws.csv", columns | {"a": a, "b": COLUMNS["b"]}))
    assert found.plan.params == ("a", "b")
    np.testing.assert_allclose(found.log_prob, total, atol=1e-7)


def test_a_parameter_may_be_named_post_or_gen(tmp_path):
    columns = {"post": COLUMNS["a"], "gen": COLUMNS["b"], "log_prob": COLUMNS["log_prob"]}
    assert probe(write_table(tmp_path / "draws.csv", columns)).plan.params == ("post", "gen")

"""Real output of each sampler, for a model whose evidence is known in closed form."""

import pytest

from tests.cli.shell import assert_right
from tests.support import SHARED, needs_shared

pytestmark = needs_shared
CHAINS = SHARED / "chains"
LOG_Z = -25.802889


@pytest.mark.parametrize(
    "command",
    [
        "emcee.h5 --bounds x2=0:",
        "cobaya",
        "cobaya_T2.1.txt",
        "getdist.txt",
        "pymc_transformed.nc",
        "pymc_nutpie_transformed.nc",
        "stan_1.csv stan_2.csv --params beta,s2 --bounds s2=0: --jacobian",
    ],
)
def test_files_that_give_the_evidence(arrogance, monkeypatch, command):
    monkeypatch.chdir(CHAINS)
    assert_right(arrogance("estimate", *command.split(), "--json"), LOG_Z)


@pytest.mark.parametrize(
    "name", ["pymc_default.nc", "pymc_nutpie_default.nc", "pymc_numpyro.nc", "numpyro_arviz1.nc", "stan_tilde.csv"]
)
def test_files_that_are_refused_with_a_command_that_gives_it(arrogance, name):
    refusal = arrogance("estimate", CHAINS / name, "--json")
    assert refusal.status == 2
    assert "Jacobian" in refusal.err
    assert_right(arrogance(*refusal.suggestion), LOG_Z)


def test_the_short_diagnostic_file_is_read_without_its_warm_up(arrogance):
    result = arrogance("estimate", CHAINS / "stan_warmup_diagnostic.csv", "--json").json
    assert result["n_seen"] == 334
    assert abs(result["log_z"] - LOG_Z) < 4 * result["std_error"] < 0.3
    assert {warning["code"] for warning in result["warnings"]} <= {"too_few_draws"}


def test_dropped_constants_are_flagged(arrogance):
    outcome = arrogance("estimate", CHAINS / "stan_tilde.csv", "--bounds", "s2=0:", "--jacobian")
    assert outcome.status == 1
    assert "18.83" in outcome.out

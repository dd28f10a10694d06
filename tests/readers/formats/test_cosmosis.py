import numpy as np
import pytest

from streaming_arrogance.readers import read
from tests.readers.model import COSMOSIS, COSMOSIS_LOG_PRIOR, LOG_Z, write_cosmosis
from tests.readers.probe import assert_right, fix_for, probe


def test_the_header_gives_the_parameters_their_bounds_and_the_walkers(tmp_path):
    path = write_cosmosis(tmp_path / "chain.txt")
    np.testing.assert_array_equal(probe(path, 20).chain, np.arange(1600) % 8)
    estimator = read(path)
    assert (estimator.names, estimator.settings.bounds) == (("shape--a", "other--a"), ((-4, 6), (-20, 20)))
    assert_right(estimator.result(), LOG_Z + COSMOSIS_LOG_PRIOR)
    assert fix_for(path, "normalised its flat priors", flat_prior=True) == {"flat_prior": False}


def test_without_a_prior_column_the_user_must_account_for_the_prior(tmp_path):
    path = write_cosmosis(tmp_path / "chain.txt", with_prior=False)
    assert "unnormalised_prior" in probe(path).plan.warnings
    assert_right(read(path, flat_prior=True).result(), LOG_Z + COSMOSIS_LOG_PRIOR)


@pytest.mark.parametrize(("sampler", "flagged"), [("metropolis", False), ("grid", True), ("apriori", True)])
def test_only_exact_samplers_are_trusted(tmp_path, sampler, flagged):
    found = probe(write_cosmosis(tmp_path / "chain.txt", COSMOSIS.replace("=emcee", f"={sampler}")))
    assert ("unknown_sampler" in found.plan.warnings) == flagged
    assert not found.chain.any()


def test_a_bad_count_is_named(tmp_path):
    with pytest.raises(ValueError, match="its walkers is '0'"):
        probe(write_cosmosis(tmp_path / "chain.txt", COSMOSIS.replace("walkers=8", "walkers=0")))


def test_columns_that_were_moved_keep_their_roles(tmp_path):
    path = write_cosmosis(tmp_path / "chain.txt", rows=40)
    path.write_text("\n".join("\t".join(line.split("\t")[::-1]) for line in path.read_text().splitlines()))
    assert probe(path).plan.bounds == {"shape--a": (-4, 6), "other--a": (-20, 20)}

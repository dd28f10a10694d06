"""Data frames."""

import doctest

import numpy as np
import pandas as pd
import pytest

from streaming_arrogance.readers import read, reading
from tests.readers.model import BOUNDS, LOG_Z, cobaya_columns, gaussian, sample, write_stan, write_table
from tests.readers.probe import assert_right


def test_the_example_in_reads_docstring():
    assert doctest.testmod(reading) == (0, 6)


def test_a_frame_reads_as_its_file_does(tmp_path):
    columns = {"chain": np.arange(1500) % 2} | gaussian()
    frame = pd.DataFrame(columns).assign(chain=["left", "right"] * 750, remark="fine")
    result = read(frame).result()
    assert_right(result)
    assert result.log_z == read(write_table(tmp_path / "draws.csv", columns, digits=17)).result().log_z


def test_weights_and_chains_in_the_index_are_used():
    x = np.random.default_rng(0).normal(0, 1.5, 3000)
    columns = {"chain": np.arange(3000) // 1500, "weights": np.exp(x**2 / 4.5 - x**2 / 2), "x": x, "logp": -(x**2) / 2}
    estimator = read(pd.DataFrame(columns).set_index(["chain", "weights"]))
    assert (estimator.names, estimator.nchains) == (("x",), 2)
    assert_right(estimator.result(), np.log(2 * np.pi) / 2)


def test_frames_from_stan_and_cobaya_are_known_by_their_columns(tmp_path):
    stan = pd.read_csv(write_stan(tmp_path / "fit.csv", sample()), comment="#")
    with pytest.raises(ValueError, match="DataFrame: .*--stan .* lp__ includes the Jacobian"):
        read(stan)
    assert_right(read(stan, params="mu,tau,loss,p", bounds=BOUNDS, jacobian=True).result(), LOG_Z)
    with pytest.raises(ValueError, match="Cobaya has normalised"):
        read(pd.DataFrame(cobaya_columns(sample(50))), flat_prior=True)


@pytest.mark.parametrize("options", [{"weights": "tag"}, {"log_prob": "log_prob+tag"}, {"params": "a,b,tag"}])
def test_text_in_a_frame_does_not_pass_for_numbers(options):
    with pytest.raises(ValueError, match="column 'tag' holds text"):
        read(pd.DataFrame(gaussian(300)).assign(tag=["x", "y", "z"] * 100), **options)


@pytest.mark.parametrize(("words", "count"), [(["TRUE"] * 1500, "1,500"), (["true"] + ["false"] * 1499, "1")])
def test_divergences_in_words_are_counted_by_their_meaning(words, count):
    assert f"reported {count} divergence" in str(read(pd.DataFrame(gaussian()).assign(diverging=words)).result())


def test_faults_in_a_frame_are_located():
    frame = pd.DataFrame(gaussian(50))
    with pytest.raises(ValueError, match="column 'a' mixes numbers with text"):
        read(frame.assign(a=[*frame["a"][:-1], "oops"]))
    with pytest.raises(ValueError, match=r"row 49, column 2 \('b'\): nan"):
        read(frame.assign(b=[*frame["b"][:-1], None]))
    with pytest.raises(ValueError, match="holds no draws"):
        read(frame[:0])

import numpy as np
import pytest

from streaming_arrogance import estimate
from streaming_arrogance.readers import read
from tests.readers.model import gaussian, lines, table_text, write_table
from tests.readers.probe import assert_right, probe

COLUMNS = gaussian(300)
CLEAN = table_text(COLUMNS, digits=17)
HEADER, *ROWS = CLEAN.splitlines()


def test_the_result_is_that_of_the_arrays(tmp_path):
    columns = gaussian()
    result = read(write_table(tmp_path / "draws.csv", columns, digits=17)).result()
    assert_right(result)
    assert result.log_z == estimate(np.column_stack([columns["a"], columns["b"]]), columns["log_prob"]).log_z
    assert "parameters a, b; log density log_prob" in result.notes[0] + result.notes[-1]


def test_chains_may_be_named_by_text_or_by_two_columns(tmp_path):
    path = tmp_path / "draws.csv"
    path.write_text(
        lines("job," + HEADER, *(f"{'left' if at < 200 else 'right'},{row}" for at, row in enumerate(ROWS)))
    )
    np.testing.assert_array_equal(probe(path, chain="job").chain, np.arange(300) // 200)
    count = np.arange(300)
    write_table(path, {"chain": count // 150, "walker": count % 2} | COLUMNS)
    np.testing.assert_array_equal(probe(path).chain, 2 * (count // 150) + count % 2)


def test_chains_of_unequal_length_in_one_table(tmp_path):
    chain = np.repeat([7, 2, 5], [1200, 500, 800])
    assert_right(read(write_table(tmp_path / "draws.csv", {"chain": chain} | gaussian(2500))).result())


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (lines(*ROWS), "has no header"),
        (CLEAN.replace("log_prob", "height"), "Name the one .* with --log-prob"),
        (CLEAN.replace("b,", "a,", 1), "more than one column is named a"),
        (CLEAN.replace("b,", "log_weight,", 1), "logs of weights"),
        (lines("weight,a,logp", "1,2,3", "-1,2,3"), "line 3, column 1 .* negative weight"),
        (lines("a,b,logp", "1,(2.5),3", "2,(1.5),4"), r"line 2, column 2 .* not a number"),
        (lines("step,logp", "1,2"), "no column is left"),
        ("\x1f\x8b", "is compressed"),
        ("\x80\x04", "is a pickle"),
    ],
)
def test_refusals_name_their_cause(tmp_path, text, complaint):
    path = tmp_path / "draws.csv"
    path.write_bytes(text.encode("latin-1"))
    with pytest.raises(ValueError, match=complaint):
        read(path)


def test_a_table_exported_from_arviz_is_flagged_for_its_jacobian(tmp_path):
    path = write_table(tmp_path / "draws.csv", {"a": COLUMNS["a"], "logp": COLUMNS["b"], "diverging": np.zeros(300)})
    assert "jacobian" in probe(path, params=("a",)).plan.warnings
    assert not probe(path, params=("a",), jacobian=True).plan.warnings

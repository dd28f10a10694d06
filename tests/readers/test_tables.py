import codecs
import re

import numpy as np
import pytest

from streaming_arrogance import estimate
from streaming_arrogance.base.settings import MAX_CHAINS
from streaming_arrogance.readers import read
from streaming_arrogance.readers.containers import cells
from tests.readers.model import LOG_Z, gaussian, table_text, write_table
from tests.readers.probe import assert_right, codes, fix_for, probe

COLUMNS = gaussian(300)
CLEAN = table_text(COLUMNS, digits=17)
HEADER, *ROWS = CLEAN.splitlines()


def lines(*parts):
    return "\n".join(parts) + "\n"


def each_cell(change, delimiter=","):
    return lines(HEADER.replace(",", delimiter), *(delimiter.join(map(change, row.split(","))) for row in ROWS))


SEMICOLONS = each_cell(lambda cell: cell.replace(".", ","), ";")
SPELLINGS = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", "|"),
    "padded cells": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.replace(",", ";"),
    "semicolons and decimal commas": SEMICOLONS,
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "spaces and decimal commas": SEMICOLONS.replace(";", " "),
    "quoted decimal commas": each_cell(lambda cell: f'"{cell.replace(".", ",")}"'),
    "quoted cells": each_cell(lambda cell: f'"{cell}"'),
    "comment header": "# " + CLEAN,
    "comment header with other delimiter": lines("# a b log_prob", *ROWS),
    "comments around the header": lines("# my run 3", "# a,b,log_prob", "# seed 4", *ROWS[:9], "# 1,2,3", *ROWS[9:]),
    "title": lines("Draws of model 2, run 7", "", CLEAN),
    "title of as many words": lines("Draws,from,Tuesday", CLEAN),
    "title padded by a spreadsheet": lines("Draws;;", ";;", SEMICOLONS),
    "settings above": lines("seed,42", "walkers,32", CLEAN),
    "units row": lines(HEADER, "km,-,nats", *ROWS),
    "code fence": lines("```csv", HEADER, *ROWS, "```"),
    "full-width digits": CLEAN.replace("1", "\uff11").replace(".", "\uff0e"),
    "separator hint": lines("sep=;", SEMICOLONS),
    "empty rows": lines("", HEADER, "", *ROWS[:200], ",,", "  ", *ROWS[200:], ",,", ""),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "no final line end": CLEAN.rstrip(),
    "half-written last line": CLEAN + "0.31,-1.",
    "half-written last number": CLEAN + "0.31,-1.2,-",
    "repeated header": lines(HEADER, *ROWS[:50], HEADER, *ROWS[50:]),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "Fortran exponents": each_cell(lambda cell: f"{float(cell):.17E}".replace("E", "D")),
    "unnamed index": lines("," + HEADER, *(f"{at},{row}" for at, row in enumerate(ROWS))),
    "R row names": lines('"a" "b" "log_prob"', *(f'"{at}" {row.replace(",", " ")}' for at, row in enumerate(ROWS, 1))),
    "text column": lines(HEADER + ",note", *(row + ',"fine, so far"' for row in ROWS)),
}
ENCODINGS = {
    "mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "mark before a comment": codecs.BOM_UTF8 + f"# {CLEAN}".encode(),
    **{name: CLEAN.replace("\n", "\r\n").encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": lines("Données ± µ", CLEAN).encode("cp1252"),
    "cp1251": lines("Выборка", CLEAN).encode("cp1251"),
}


@pytest.mark.parametrize("name", [*SPELLINGS, *ENCODINGS])
@pytest.mark.parametrize("block", [7, 10_000])
def test_every_spelling_gives_the_clean_rows(tmp_path, name, block):
    path = tmp_path / "draws.csv"
    path.write_bytes(ENCODINGS[name] if name in ENCODINGS else SPELLINGS[name].encode())
    found = probe(path, block)
    assert found.plan.params == ("a", "b")
    np.testing.assert_array_equal(np.column_stack([found.draws, found.log_prob]).T, list(COLUMNS.values()))


def test_a_name_in_a_windows_code_page_is_read(tmp_path):
    path = tmp_path / "draws.csv"
    path.write_bytes(CLEAN.replace("a,", "µ,", 1).encode("cp1252"))
    assert probe(path).plan.params == ("µ", "b")


def test_the_result_is_that_of_the_arrays(tmp_path):
    columns = gaussian()
    result = read(write_table(tmp_path / "draws.csv", columns, digits=17)).result()
    assert_right(result)
    assert result.log_z == estimate(np.column_stack([columns["a"], columns["b"]]), columns["log_prob"]).log_z
    assert "parameters a, b; log density log_prob" in result.notes[0] + result.notes[-1]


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
    ("chain", "room"),
    [
        (np.arange(90) % 5, 5),
        (np.arange(90) // 30, 1024),
        (np.append(np.arange(89) % 5, 7), 1024),
        (np.arange(1500), 30_000),
    ],
)
def test_chains_that_first_appear_late_are_counted_once(tmp_path, monkeypatch, chain, room):
    monkeypatch.setattr("streaming_arrogance.readers.run.HEAD_ROWS", 20)
    monkeypatch.setattr("streaming_arrogance.readers.run.BLOCK_VALUES", 1)
    estimator = read(write_table(tmp_path / "draws.csv", {"chain": chain} | gaussian(len(chain))))
    assert estimator.n_seen == len(chain)
    assert estimator.nchains == min(room, MAX_CHAINS)


def test_a_vector_name_takes_its_elements(tmp_path):
    path = tmp_path / "draws.csv"
    path.write_text(lines("m[0,0],m[0,1],beta.1,beta.2,betamax,log_prob", "1.5,2,3,4,5,6"))
    plan = probe(path, params=("beta", "m"), bounds={"m[0,1]": (1, 3), "m": (0, None)}).plan
    assert plan.params == ("beta.1", "beta.2", "m[0,0]", "m[0,1]")
    assert plan.bounds == {"m[0,0]": (0, np.inf), "m[0,1]": (1, 3)}


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("1,oops,-3", r"line 254, column 2 \('b'\): 'oops' is not a number"),
        ("1,,-3", r"line 254, column 2 \('b'\): the cell is empty"),
        ("1,2,", r"line 254, column 3 \('log_prob'\): the cell is empty"),
        ("#N/A,2,-3", r"line 254, column 1 \('a'\): '#N/A' is not a number"),
        ("nan,2,-3", r"line 254, column 1 \('a'\): nan is not a finite number"),
        ("1,2,-inf", r"line 254, column 3 \('log_prob'\): -inf is not a finite number"),
        ("-9,2,-3", r"line 254, column 1 \('a'\): -9 is outside its bounds \(-5, inf\)"),
        ("1,2", "line 254 has 2 cells where 3 are expected"),
        ("1,2,-3,4", "line 254 has 4 cells where 3 are expected"),
        ('"1,234",2,-3', "line 254, column 1 .* is ambiguous"),
        ("1,\x1b[2J,-3", re.escape(r"'\x1b[2J' is not a number")),
    ],
)
def test_a_bad_cell_is_located(tmp_path, row, complaint):
    path = tmp_path / "draws.csv"
    path.write_text(lines("A title", HEADER, *ROWS[:250], "", row, *ROWS[250:]))
    with pytest.raises(ValueError, match=f"draws.csv: .*{complaint}"):
        probe(path, bounds={"a": (-5, None)})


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


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("-1,234.5", ".", -1234.5),
        ("1.234,5", ",", 1234.5),
        ("1\u00a0234,5", ",", 1234.5),
        ("1,234", ",", 1.234),
        ("1,234", ".", None),
        ("1.234", ",", None),
        ("0,234", ".", 0.234),
        ("10\u00b2", ".", None),
        ("1_000", ".", None),
        ("1.2.3", ".", None),
    ],
)
def test_separators_are_never_guessed(cell, decimal, value):
    assert cells.number(cell, decimal) == value


def test_a_stalled_start_zero_rows_and_a_cut_line_are_left_out_with_notes(tmp_path):
    path = tmp_path / "draws.csv"
    path.write_text(lines(HEADER, "9,9,-inf", "9,9,-inf", *ROWS, *["0,0,0"] * 40) + "0.3,")
    found = probe(path)
    np.testing.assert_array_equal(found.log_prob[found.weights > 0], COLUMNS["log_prob"])
    notes = " ".join(read(path).result().notes)
    assert "Skipped 40 rows" in notes
    assert "Ignored 2 rows" in notes
    assert "unfinished last line of draws.csv" in notes


def test_a_coarsely_rounded_density_is_flagged(tmp_path):
    columns = gaussian(log_z=-123_456)
    assert "low_precision" in codes(write_table(tmp_path / "coarse.csv", columns, digits=6))
    assert_right(read(write_table(tmp_path / "fine.csv", columns, digits=9)).result(), -123_456)


def test_a_table_exported_from_arviz_is_flagged_for_its_jacobian(tmp_path):
    path = write_table(tmp_path / "draws.csv", {"a": COLUMNS["a"], "logp": COLUMNS["b"], "diverging": np.zeros(300)})
    assert "jacobian" in probe(path, params=("a",)).plan.warnings
    assert not probe(path, params=("a",), jacobian=True).plan.warnings


def test_a_draw_that_only_rounding_put_past_its_bound_is_kept(tmp_path):
    path = write_table(tmp_path / "draws.csv", {"a": [0.5, np.pi], "logp": [-1, -2]}, digits=8)
    assert probe(path, bounds={"a": (0, np.pi)}).draws.tolist() == [[0.5], [np.pi]]


def test_a_reversed_sign_is_flagged(tmp_path):
    columns = gaussian(3000)
    result = read(write_table(tmp_path / "draws.csv", columns | {"log_prob": -columns["log_prob"]})).result()
    assert result.warnings
    assert abs(result.log_z - LOG_Z) > 1


def test_several_files_are_interleaved_whatever_their_spelling(tmp_path):
    first, second = gaussian(900, seed=1), gaussian(600, seed=2)
    paths = [write_table(tmp_path / "1.csv", first), write_table(tmp_path / "2.csv", second)]
    result = read(paths).result()
    assert_right(result)
    assert result.n_seen == 1500
    write_table(paths[1], dict(reversed(second.items())), delimiter=" " * 600)
    assert read(paths).result().log_z == result.log_z


def test_files_that_are_not_one_run_are_refused(tmp_path):
    path = write_table(tmp_path / "1.csv", COLUMNS)
    with pytest.raises(ValueError, match="given twice"):
        read([path, tmp_path / "." / "1.csv"])
    with pytest.raises(ValueError, match="same draws"):
        read([path, write_table(tmp_path / "copy.csv", COLUMNS)])
    with pytest.raises(ValueError, match="chains of one run"):
        read([path, write_table(tmp_path / "other.csv", COLUMNS | {"c": COLUMNS["a"]})])


def test_too_many_parameters_are_refused_at_once(tmp_path):
    columns = {f"x{at}": [0.5, 1.5] for at in range(20_000)} | {"logp": [1, 2]}
    with pytest.raises(ValueError, match="20,000 parameters"):
        read(write_table(tmp_path / "wide.csv", columns))

"""Text tables as people save them."""

import codecs
import re

import numpy as np
import pytest

from streaming_arrogance.readers.containers import cells
from tests.readers.model import gaussian, lines, table_text
from tests.readers.probe import probe

COLUMNS = gaussian(300)
CLEAN = table_text(COLUMNS, digits=17)
HEADER, *ROWS = CLEAN.splitlines()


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
    "units row under bare names": lines("a,b,post", "km,-,nats", *ROWS),
    "title like a binary file's mark": lines("PAR1 and PAR2", CLEAN),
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

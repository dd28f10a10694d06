"""Damaged text gives sound rows or a ValueError that names the file, and nothing else."""

import random
import re

import numpy as np
import pytest

from tests.readers import model
from tests.readers.probe import probe

RUN = model.sample(steps=40, chains=1)
TOKENS = [
    *(b"\n", b"\r", b"\r\n", b",", b";", b"\t", b" ", b"|", b"#", b'"', b"'", b"\\", b"\0", b"*", b"=", b":", b"-"),
    *(b"[", b"]", b"{", b"}", b"&a", b"*a", b"!!", b".", b"e", b"E999", b"nan", b"inf", b"-inf", b"1e308", b"0", b"N"),
    *(b"\xff\xfe", b"\xef\xbb\xbf", b"\x81", b"\xe2\x88", b"\xc2\xb2", b"\xd9\xa3", b"\x1b[2J", b"\x0c", b"\xc2\x85"),
    *(b"9" * 5000, b"[" * 3000, b"lp__", b"weight", b"chain", b"log_prob", b"chi2", b"null"),
]


def mutated(data, chance):
    for _ in range(chance.choice([1, 1, 2, 5, 20])):
        # Headers and settings are at the start, and are where most of the logic is.
        at = chance.randrange(min(len(data), chance.choice([40, 400, 10**6])) + 1)
        span = chance.choice([0, 0, 1, 1, 3, 30, 10**6])
        lines = data.splitlines(keepends=True) or [b""]
        data = (
            data[:at]
            + chance.choice([b"", chance.choice(lines), chance.randbytes(2), *chance.sample(TOKENS, 5)])
            + data[at + span :]
        )
    return data


def write_case(kind, folder):
    """The chain file, and the options to try on it."""
    if kind in ("table", "semicolons", "utf-16"):
        text = model.table_text({"chain": np.arange(40) % 2, "weight": np.ones(40)} | model.gaussian(40))
        text = text.replace(",", ";").replace(".", ",") if kind == "semicolons" else text
        (folder / "draws.csv").write_bytes(text.encode("utf-16" if kind == "utf-16" else "utf-8"))
        return folder / "draws.csv", [{}, {"bounds": {"a": (-9, 9)}, "jacobian": True}]
    if kind in ("stan", "diagnostic"):
        path = model.write_stan(folder / "fit.csv", RUN, warm_up=3, diagnostic=kind == "diagnostic")
        return path, [{}, {"log_prob": "log_joint"}, {"bounds": model.BOUNDS, "jacobian": True}][
            : 3 if kind == "stan" else 1
        ]
    if kind == "cobaya":
        model.write_cobaya(folder / "run", RUN)
        return folder / "run.1.txt", [{}]
    if kind == "cosmosis":
        return model.write_cosmosis(folder / "chain.txt", rows=40), [{}]
    if kind == "headerless":
        return model.write_table(folder / "draws.dat", model.gaussian(40), header=False), [{"log_prob": "3"}]
    columns = model.cobaya_columns(RUN)
    if kind == "montepython":
        (folder / "log.param").write_text("data.parameters['m0'] = [1, -9, 9, 0.5, 1, 'cosmo']\n")
        return model.write_getdist(folder / "run", dict(list(columns.items())[:3])), [
            {},
            {"log_prob": "-minusloglike-2"},
        ]
    (folder / "run.properties.ini").write_text("sampler=mcmc\ntemperature=1\n")
    return model.write_getdist(folder / "run", columns, "tau 0 N\np 0 1\n", ["width"]), [{}]


KINDS = [
    "table",
    "semicolons",
    "utf-16",
    "stan",
    "diagnostic",
    "cobaya",
    "getdist",
    "montepython",
    "cosmosis",
    "headerless",
]


def fuzz(kind, folder, seeds):
    """How many of the damaged files were read."""
    path, choices = write_case(kind, folder)
    originals = {file: file.read_bytes() for file in sorted(folder.iterdir())}
    accepted = 0
    for seed in seeds:
        chance = random.Random(f"{kind} {seed}")
        victim = chance.choice(list(originals))
        victim.write_bytes(mutated(originals[victim], chance))
        try:
            found = probe(path, chance.choice([5, 5000]), **chance.choice(choices))
        except ValueError as error:
            assert str(error).startswith(f"{path}: "), seed
            assert str(error).isprintable() and len(str(error)) < 3000, seed
            raiser = error.__traceback__
            while raiser.tb_next:
                raiser = raiser.tb_next
            module = raiser.tb_frame.f_globals["__name__"]
            assert module.startswith(("streaming_arrogance", "tests")), (seed, error)
            assert not re.search("could not convert|invalid literal|zero-size|unpack|math domain|shape", str(error)), (
                seed
            )
        else:
            accepted += 1
            live = found.weights > 0
            assert np.isfinite(found.draws[live]).all() and np.isfinite(found.log_prob[live]).all(), seed
        victim.write_bytes(originals[victim])
    return accepted


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_damaged_text_is_read_or_clearly_refused(tmp_path, kind):
    assert 0 < fuzz(kind, tmp_path, range(60)) < 60

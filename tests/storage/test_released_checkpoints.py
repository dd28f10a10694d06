"""Checkpoints of every format version open whole, and go on to the right evidence."""

import json

import pytest

from streaming_arrogance import Estimator
from streaming_arrogance.storage.migrations import FORMAT_VERSION
from tests import runs
from tests.storage.write_checkpoints import CASES, FOLDER


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", CASES)
def test_opens_and_continues(version, name):
    folder, (family, steps) = FOLDER / f"v{version}", CASES[name]
    estimator = Estimator.load(folder / f"{name}.ckpt")
    then, now = json.loads((folder / "results.json").read_text())[name], estimator.result().to_dict()
    for field in ("log_z", "phase", "n_seen", "n_used", "target"):
        assert now[field] == pytest.approx(then[field], abs=1e-9)
    assert estimator.metadata == {"steps": steps}
    assert len(estimator.history()) > 1
    if steps > 100:
        assert now["target"].startswith(runs.FAMILIES[family])
    else:
        assert now["phase"] == name

    # These rows are all scored by the stored target, so they show that it still means the same density.
    more = family(1, 1000)
    estimator.update(more.x[:105], more.log_prob[:105])
    assert steps < 100 or abs(estimator.result().log_z - more.log_z) < 4 * estimator.result().std_error
    estimator.update(more.x[105:], more.log_prob[105:])
    runs.assert_right(estimator.result(), more.log_z, 0.04 if name == "histogram" else 0.003)

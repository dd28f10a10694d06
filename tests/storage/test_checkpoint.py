import os
import struct

import msgpack
import numpy as np
import pytest

from streaming_arrogance import Estimator
from streaming_arrogance.storage import checkpoint
from streaming_arrogance.storage.migrations import FORMAT_VERSION
from tests import runs


@pytest.fixture(scope="module")
def data():
    return runs.walls(0, 150).fed().to_bytes()


def test_is_one_msgpack_array_of_tag_version_checksum_and_payload(data):
    tag, version, checksum, payload = msgpack.unpackb(data)
    assert (tag, version, len(checksum)) == ("streaming-arrogance/estimator", FORMAT_VERSION, 32)
    assert msgpack.unpackb(payload)["settings"]["ndim"] == 4


def test_every_truncation_says_so(data):
    for length in [*range(100), *range(100, len(data), 997), len(data) - 1]:
        with pytest.raises(ValueError, match="truncated"):
            Estimator.from_bytes(data[:length])


def test_every_flipped_bit_is_refused(data):
    rng = np.random.default_rng(0)
    for place in [*range(100), *rng.integers(100, len(data), 200)]:
        damaged = bytearray(data)
        damaged[place] ^= 1 << rng.integers(8)
        with pytest.raises(ValueError, match="damaged" if place >= 100 else "damaged|truncated|newer"):
            Estimator.from_bytes(damaged)


def test_foreign_newer_and_overlong_files_say_which(data, tmp_path):
    start = len(checkpoint.MAGIC) + 1
    for content, cause in [
        (b"a,b,log_prob\n1,2,3\n", "foreign"),
        (msgpack.packb({"a": 1}), "foreign"),
        (data[:start] + struct.pack(">I", 99) + data[start + 4 :], "version 99, newer"),
        (data + b"x", "1 bytes follow"),
    ]:
        (tmp_path / "file").write_bytes(content)
        with pytest.raises(ValueError, match=f"file: .*{cause}"):
            Estimator.load(tmp_path / "file")


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        if key != "history":
            yield node, key
            if isinstance(node[key], dict | list):
                yield from places(node[key])


@pytest.mark.parametrize("family", [runs.walls, runs.two_modes, runs.histogram])
def test_wrong_contents_under_a_valid_checksum_are_refused_or_harmless(family):
    run, rng = family(0, 200), np.random.default_rng(0)
    estimator = run.estimator()
    estimator.update(run.x[:150], run.log_prob[:150])
    data, refused = estimator.to_bytes(), 0
    junk = [None, -1, 0, 2**63 - 1, 2**64 - 1, 0.0, -1.0, np.nan, np.inf, "auto", b"", [], [10**12] * 2, {}, True]
    for _ in range(400):
        plain = checkpoint.unpack(data)
        options = list(places(plain))
        node, key = options[rng.integers(len(options))]
        alike = [value for value in junk if type(value) is type(node[key])]
        if isinstance(node[key], bytes):
            node[key] = [rng.bytes(len(node[key])), bytes(len(node[key])), node[key][8:]][rng.integers(3)]
        elif rng.random() < 0.1:
            del node[key]
        else:
            choices = alike if alike and rng.random() < 0.7 else junk
            node[key] = choices[rng.integers(len(choices))]
        try:
            loaded = Estimator.from_bytes(checkpoint.pack(plain))
        except ValueError as error:
            assert "damaged" in str(error)
            refused += 1
            continue
        if loaded.settings.bounds == estimator.settings.bounds:  # other bounds are valid, and refuse these draws
            loaded.update(run.x[150:], run.log_prob[150:])
        assert "log Z" in str(loaded.history()[-1])
    assert 150 < refused < 400


def test_save_replaces_the_file_and_clears_what_killed_writers_left(tmp_path):
    path, estimator = tmp_path / "run.ckpt", runs.gaussian(0, 100).fed()
    for name in ("run.ckpt", ".run.ckpt.0123456789ab.tmp", ".other.ckpt.0123456789ab.tmp"):
        (tmp_path / name).write_bytes(b"old")
    estimator.metadata["steps"] = 100
    estimator.save(path)
    assert sorted(os.listdir(tmp_path)) == [".other.ckpt.0123456789ab.tmp", "run.ckpt"]
    assert (Estimator.load(path).to_bytes(), Estimator.load(str(path)).metadata) == (
        estimator.to_bytes(),
        {"steps": 100},
    )


def test_a_failed_save_leaves_the_last_checkpoint(tmp_path):
    resource = pytest.importorskip("resource")
    path, limits = tmp_path / "run.ckpt", resource.getrlimit(resource.RLIMIT_FSIZE)
    Estimator(3, 4).save(path)
    larger = runs.gaussian(0, 300).fed()
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        with pytest.raises(OSError, match="run.ckpt"):
            larger.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (os.listdir(tmp_path), Estimator.load(path).n_seen) == (["run.ckpt"], 0)

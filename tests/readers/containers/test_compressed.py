import bz2
import gzip
import lzma
import tracemalloc

import numpy as np
import pytest

from streaming_arrogance.readers import read
from streaming_arrogance.readers.containers.lines import MAX_LINE
from streaming_arrogance.readers.paths import chain_files
from tests.readers.model import gaussian, sample, table_text, write_cobaya
from tests.readers.probe import assert_right, probe

COLUMNS = gaussian(3000)
TEXT = table_text(COLUMNS, digits=17).encode()
each_packing = pytest.mark.parametrize("module", [gzip, bz2, lzma])


@each_packing
def test_compressed_text_reads_as_plain_text_whatever_its_name(tmp_path, module):
    # Two members, as `cat a.gz b.gz` makes, that meet in the middle of a line.
    (tmp_path / "draws").write_bytes(module.compress(TEXT[:1000]) + module.compress(TEXT[1000:]))
    found = probe(tmp_path / "draws")
    np.testing.assert_array_equal(np.column_stack([found.draws, found.log_prob]).T, list(COLUMNS.values()))


@each_packing
def test_a_cut_or_damaged_archive_is_reported(tmp_path, module):
    whole, path = module.compress(TEXT), tmp_path / "draws.csv.z"
    for size in (20, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=r"draws\.csv\.z: .*cut off"):
            probe(path)
    path.write_bytes(whole[:-6] + bytes(byte ^ 0xFF for byte in whole[-6:]))
    with pytest.raises(ValueError, match="damaged compressed file"):
        probe(path)


def test_unpacking_stops_at_the_limit_on_a_line(tmp_path):
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"7" * (1 << 20)) * 2000)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="line 1 is longer than 16,777,216 characters"):
            read(tmp_path / "bomb.gz")
        assert tracemalloc.get_traced_memory()[1] < 8 * MAX_LINE
    finally:
        tracemalloc.stop()


def test_compressed_chains_keep_their_root_name_and_side_files(tmp_path):
    root = write_cobaya(tmp_path / "run", sample())
    for name in ("run.1.txt", "run.2.txt"):
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    (tmp_path / "run.2.txt").unlink()
    assert [path.name for path in chain_files([root])] == ["run.1.txt", "run.2.txt.gz"]
    assert_right(read(root).result())

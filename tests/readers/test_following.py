import gzip
import os

import h5py
import numpy as np
import pytest

from streaming_arrogance import Estimator
from streaming_arrogance.readers import read
from streaming_arrogance.readers.errors import Damaged, NotReady
from streaming_arrogance.readers.follow import Follower
from streaming_arrogance.readers.options import Options
from tests.readers.model import gaussian, sample, table_text, write_cobaya, write_emcee, write_stan

TEXT = table_text(gaussian(1200))
RUN = sample(steps=150, chains=2)


def follow(path, **options):
    return Follower([path], Options(**options), {}, 0.95)


def seen(follower):
    return follower.poll(60).result.n_seen


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_cut_anywhere_as_it_grows_gives_the_result_of_the_whole(tmp_path, encoding):
    path = tmp_path / "draws.csv"
    follower = follow(path)
    data = TEXT.replace("\n", "\r\n").encode(encoding)
    cuts = [0, 1, 5, 14, 30, *np.sort(np.random.default_rng(0).integers(200, len(data), 25)), len(data)]
    with pytest.raises(NotReady, match="no such file"):
        follower.poll(60)
    for start, stop in zip(cuts, cuts[1:], strict=False):
        with path.open("ab") as file:
            file.write(data[start:stop])
        if stop < 200:
            with pytest.raises(NotReady):
                follower.poll(60)
        else:
            assert seen(follower) == data[:stop].decode(encoding, "ignore").count("\n") - 1
    assert follower.poll(60).result == read(path).result()
    assert follower.restarts == 0


def test_old_rows_are_not_read_again(tmp_path):
    path = tmp_path / "draws.csv"
    path.write_text(TEXT)
    follower = follow(path)
    assert seen(follower) == 1200
    middle = len(TEXT) // 2
    path.write_text(TEXT[:middle] + "spoilt" + TEXT[middle + 6 :] + "1,-2,-9\n")
    assert seen(follower) == 1201


@pytest.mark.parametrize("rows", [50, 100, 300])
def test_a_restarted_run_is_read_from_its_start(tmp_path, rows):
    path = tmp_path / "draws.csv"
    path.write_text(table_text(gaussian(100)))
    follower = follow(path)
    assert seen(follower) == 100
    path.write_text(table_text(gaussian(rows, seed=1)))
    with pytest.raises(NotReady):
        follower.poll(60)
    assert (seen(follower), follower.restarts) == (rows, 1)


def test_a_deleted_file_is_waited_for(tmp_path):
    path = write_emcee(tmp_path / "run.h5", RUN.draws, RUN.log_joint)
    follower = follow(path)
    assert seen(follower) == 300
    path.unlink()
    with pytest.raises(NotReady):
        follower.poll(60)
    write_emcee(path, RUN.draws[:20, :, :2], RUN.log_joint[:20])
    assert (seen(follower), follower.restarts) == (40, 1)


def test_emcee_is_followed_by_its_counter_and_through_a_reset(tmp_path):
    path = write_emcee(tmp_path / "run.h5", RUN.draws, RUN.log_joint)
    follower = follow(path)
    for steps in (10, 10, 70):
        with h5py.File(path, "a") as file:
            file["mcmc"].attrs["iteration"] = steps
        assert seen(follower) == 2 * steps
    with h5py.File(path, "a") as file:
        del file["mcmc"]
    write_emcee(path, RUN.draws[::-1], RUN.log_joint[::-1])
    with pytest.raises(NotReady, match="started again"):
        follower.poll(60)
    assert seen(follower) == 300


def test_a_late_or_lagging_chain_holds_nothing_up(tmp_path):
    root = write_cobaya(tmp_path / "run", RUN)
    late = tmp_path / "run.2.txt"
    lines = late.read_text().splitlines(keepends=True)
    late.unlink()
    follower = follow(root)
    assert seen(follower) == 150
    for count, expected in ((0, 150), (1, 150), (11, 160), (151, 300)):
        late.write_text("".join(lines[:count]))
        assert seen(follower) == expected


def test_stan_is_waited_for_through_its_warm_up(tmp_path):
    path = write_stan(tmp_path / "fit.csv", RUN, warm_up=30)
    lines = path.read_text().splitlines(keepends=True)
    follower = follow(path, log_prob="log_joint")
    for count in (3, 5, 20, 37):
        path.write_text("".join(lines[:count]))
        with pytest.raises(NotReady):
            follower.poll(60)
    path.write_text("".join(lines))
    assert seen(follower) == 150


def test_files_saved_whole_are_read_again_when_they_change(tmp_path):
    checkpoint, archive = tmp_path / "run.ckpt", tmp_path / "run.npz"
    followers = follow(checkpoint), follow(archive)
    for steps in (10, 30):
        estimator = Estimator(5, 2)
        estimator.update(RUN.draws[:steps], RUN.log_joint[:steps])
        estimator.save(checkpoint)
        np.savez(archive, draws=RUN.draws[:steps], log_prob=RUN.log_joint[:steps])
        assert [seen(follower) for follower in followers] == [2 * steps] * 2
    followers[1].close()


def test_damage_is_waited_out_only_while_the_file_is_changing(tmp_path):
    path = tmp_path / "run.ckpt"
    path.write_bytes(Estimator(2).to_bytes()[:-5])
    follower = follow(path)
    with pytest.raises(NotReady):
        follower.poll(60)
    os.utime(path, (0, 0))
    with pytest.raises(Damaged):
        follower.poll(60)


def test_a_compressed_file_is_waited_for_and_read_again_when_it_changes(tmp_path):
    path = tmp_path / "draws.csv.gz"
    follower = follow(path)
    for rows in (100, 200):
        whole = gzip.compress(table_text(gaussian(rows)).encode())
        path.write_bytes(whole[:-20])
        with pytest.raises(NotReady, match="cut off"):
            seen(follower)
        path.write_bytes(whole)
        assert seen(follower) == rows

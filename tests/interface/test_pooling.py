import numpy as np
import pytest

from streaming_arrogance import Estimator, combine
from streaming_arrogance.pooling import pool, summarise
from tests import runs
from tests.runs import assert_right, codes, message


def job(stream, steps=600, **options):
    return runs.gaussian(stream, steps, ndim=2).fed(**options)


@pytest.fixture(scope="module")
def jobs():
    return [job(seed) for seed in range(36)]


def test_the_error_falls_as_the_square_root_of_the_number_of_jobs(jobs):
    single = np.median([each.result().std_error for each in jobs])
    for count in (4, 36):
        result = combine(jobs[:count])
        assert_right(result, -40, 1.4 * single / np.sqrt(count))
        assert result.std_error > 0.7 * single / np.sqrt(count)
        assert result.n_seen == 2400 * count


def test_one_job_gives_its_own_result(jobs):
    assert combine(jobs[:1], 0.9).interval == pytest.approx(jobs[0].result(0.9).interval, abs=1e-12)


def test_order_does_not_matter_and_the_jobs_are_untouched(jobs):
    before = jobs[0].to_bytes()
    assert combine(jobs[:9]) == combine(reversed(jobs[:9])) == pool(map(summarise, jobs[:9]))
    assert jobs[0].to_bytes() == before
    assert len(summarise(jobs[0])) < 2000


def test_jobs_that_are_not_ready_are_left_out_with_a_note(jobs):
    result = combine([*jobs[:2], Estimator(2, 4), job(100, 20), job(101, 85)])
    assert (result.log_z, result.reliable) == (combine(jobs[:2]).log_z, True)
    assert "job 2, job 3, job 4" in result.notes[0]
    assert np.isnan(combine([Estimator(2), Estimator(2)]).log_z)


@pytest.mark.parametrize("steps", [600, 300, 10])
def test_the_same_stream_is_refused_at_any_age_and_with_any_options(jobs, steps):
    with pytest.raises(ValueError, match="same stream"):
        combine([jobs[1], jobs[0], job(0, steps, seed=5, burn_in=2)])


def test_jobs_that_share_only_their_start_are_different_streams():
    first, second = (runs.gaussian(seed, 600, ndim=2) for seed in (0, 1))
    second.x[:3], second.log_prob[:3] = first.x[:3], first.log_prob[:3]
    assert combine([first.fed(), second.fed()]).reliable


@pytest.mark.parametrize(
    ("other", "cause"),
    [(Estimator(3), "3 dimensions"), (Estimator(2, bounds=[(0, 9), None]), "bounds"), (3, "estimators")],
)
def test_incompatible_jobs_are_refused(jobs, other, cause):
    with pytest.raises(ValueError, match=cause):
        combine([jobs[0], other])


def test_no_jobs_are_refused():
    with pytest.raises(ValueError, match="no jobs"):
        combine([])


@pytest.mark.parametrize("count", [1, 36])
def test_a_job_that_disagrees_is_named(jobs, count):
    run = runs.gaussian(99, 600, ndim=2)
    result = combine([*jobs[:count], run._replace(log_prob=run.log_prob + 0.05).fed()])
    assert "jobs_disagree" in codes(result)
    assert count == 1 or "job 36" in message(result, "jobs_disagree")


def test_jobs_in_different_modes_are_flagged_though_their_estimates_agree(jobs):
    run = runs.gaussian(99, 600, ndim=2)
    assert "different modes: 'x0'" in message(
        combine([*jobs[:3], run._replace(x=run.x + [1, 0]).fed()]), "jobs_disagree"
    )


def test_a_jobs_own_warning_carries_over(jobs):
    flagged = job(99)
    flagged.add_warning("mine", "Do this.")
    assert message(combine([*jobs, flagged]), "mine") == "In job 36: Do this."


def test_a_slow_job_does_not_spoil_a_good_one():
    good, slow = runs.gaussian(0, 4000).fed(), runs.gaussian(1, 4000, 32, memory=0.99).fed()
    runs.assert_right(combine([good, slow]), -40, 1.2 * good.result().std_error)


def test_a_users_note_is_kept_whatever_it_says():
    jobs = [runs.gaussian(seed, 400).fed() for seed in range(2)]
    jobs[0].add_note("burn-in was done elsewhere")
    assert "burn-in was done elsewhere" in combine(jobs).notes

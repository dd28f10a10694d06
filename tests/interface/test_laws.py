"""The six laws of docs/interface.md, for every family of target."""

import copy
import inspect
import pickle
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streaming_arrogance import Estimator
from tests import runs

STEPS = 300
seeded = settings(max_examples=3, deadline=None, derandomize=True, database=None)
every_family = pytest.mark.parametrize("family", runs.FAMILIES)
seeds = st.integers(0, 2**32)
cuts = st.lists(st.integers(0, STEPS), min_size=1, max_size=5).map(sorted)


def pieces(run, at):
    return pairwise([0, *at, len(run.x)])


@pytest.mark.parametrize("family", [*runs.FAMILIES, runs.phases])
@seeded
@given(seeds, cuts)
def test_cuts_do_not_matter_and_looking_changes_nothing(family, seed, at):
    run = family(seed, STEPS)
    estimator = run.estimator()
    for piece in pieces(run, at):
        run.feed(estimator, *piece)
        before = estimator.to_bytes()
        estimator.result(0.5), estimator.history()
        assert estimator.to_bytes() == before
    whole = run.fed()
    assert estimator.to_bytes() == whole.to_bytes()
    assert estimator.history() == whole.history()


@pytest.mark.parametrize("family", [*runs.FAMILIES, runs.phases])
def test_no_rounding_depends_on_where_an_array_lies_in_memory(family, monkeypatch):
    """NumPy 1 leaves its vector code when a strided input seems to reach into the output, and then rounds otherwise."""
    strided = []

    def watched(function, values, *others, **options):
        caller = inspect.currentframe().f_back
        if caller.f_globals["__name__"].startswith("streaming_arrogance") and not np.asarray(values).flags.forc:
            strided.append((caller.f_code.co_filename, caller.f_lineno))
        return function(values, *others, **options)

    run = family(1, STEPS)
    for name in ("exp", "expm1", "log", "log1p", "log2", "sin", "cos", "sinh", "cosh", "arcsinh"):
        monkeypatch.setattr(np, name, partial(watched, getattr(np, name)))
    assert run.fed().bridge(runs.log_normal, calls=100, vectorize=True).bridged
    assert not strided


@seeded
@given(seeds, st.sampled_from(["auto", 0, 17]))
def test_every_way_of_giving_the_same_rows_agrees(seed, burn_in):
    run = runs.gaussian(seed, STEPS)
    weights = np.random.default_rng(seed).integers(0, 4, run.log_prob.shape)
    whole, by_step, by_row, flat = (run.estimator(burn_in=burn_in) for _ in range(4))
    whole.update(run.x, run.log_prob, weights=weights)
    flat.update(run.x.reshape(-1, 3), run.log_prob.ravel(), weights=weights.ravel(), chain=np.tile(range(4), STEPS))
    for x, log_prob, weight in zip(run.x, run.log_prob, weights, strict=True):
        by_step.update(x, log_prob, weights=weight)
        for chain in range(4):
            by_row.update(x[chain].tolist(), log_prob[chain], weights=weight[chain], chain=chain)
    assert whole.to_bytes() == by_step.to_bytes() == by_row.to_bytes() == flat.to_bytes()


@settings(seeded, max_examples=40)
@given(seeds, st.integers(1, 4), st.integers(1, 5), st.sampled_from(["auto", "histogram"]))
def test_no_well_formed_input_raises_or_breaks_a_checkpoint(seed, ndim, chains, method):
    rng = np.random.default_rng(seed)
    shape = (1100 // chains, chains)

    def wild(size):
        kinds = [rng.normal(size=size), rng.standard_cauchy(size) ** 3, rng.integers(0, 2, size), np.zeros(size)]
        values = kinds[rng.integers(4)] * 10.0 ** rng.choice([0, 0, -300, 200])
        return values.cumsum(axis=0) if rng.random() < 0.2 else values

    estimator = Estimator(ndim, chains, method=method, bounds=[(0, None)] * ndim if rng.random() < 0.3 else None)
    x = np.stack([np.abs(wild(shape)) for _ in range(ndim)], axis=-1)
    heights, weights = wild(shape), np.abs(wild(shape)) if rng.random() < 0.4 else None
    estimator.update(x, heights, weights=weights, gradient=wild(x.shape) if rng.random() < 0.5 else None)
    assert estimator.bridge(lambda x: np.zeros(len(x)), calls=100, vectorize=True).n_seen == x[..., 0].size
    assert estimator.result().n_seen == x[..., 0].size
    assert Estimator.from_bytes(estimator.to_bytes()).result() == estimator.result()


@pytest.mark.parametrize("family", [*runs.FAMILIES, runs.phases])
@seeded
@given(seeds, cuts)
def test_saving_and_loading_changes_nothing_later(family, seed, at):
    run = family(seed, STEPS)
    estimator = run.estimator()
    revivals = [
        lambda old: Estimator.from_bytes(old.to_bytes()),
        lambda old: pickle.loads(pickle.dumps(old)),
        copy.copy,
    ]
    for number, piece in enumerate(pieces(run, at)):
        estimator = revivals[number % 3](estimator)
        run.feed(estimator, *piece)
    whole = run.fed()
    assert estimator.result() == whole.result()
    assert estimator.to_bytes() == whole.to_bytes()


@settings(seeded, max_examples=25)
@given(st.integers(0, 99), st.integers(0, 399), st.sampled_from(["draw", "bound", "height", "weight"]))
def test_a_refused_update_names_the_row_and_changes_nothing(fed, row, fault):
    run = runs.walls(0, 100)
    estimator = run.estimator(method="histogram", burn_in=3)
    estimator.update(run.x[:fed], run.log_prob[:fed])
    before, weights, place = estimator.to_bytes(), np.ones((100, 4)), divmod(row, 4)
    spoiled, value, cause = {
        "draw": (run.x[..., 2], np.nan, "'x2' is nan"),
        "bound": (run.x[..., 1], 1.5, "'x1' is 1.5, outside its bounds"),
        "height": (run.log_prob, -np.inf, "log_prob is -inf"),
        "weight": (weights, -1, "weight is -1"),
    }[fault]
    spoiled[place] = value
    with pytest.raises(ValueError, match=rf"row {row} \(step {place[0]}, chain {place[1]}\).*{cause}"):
        estimator.update(run.x, run.log_prob, weights=weights)
    assert estimator.to_bytes() == before


@every_family
@settings(seeded, max_examples=2)
@given(st.sampled_from([1e7, -1e7, 0.5]), st.sampled_from([-1e9, 3e-12, 7.0]))
def test_shifting_the_density_and_scaling_an_axis_move_log_z_as_they_must(family, constant, factor):
    run = family(5, 2 * STEPS)
    x, options = run.x.copy(), dict(run.options)
    x[..., 0] *= factor
    if "bounds" in options:
        options["bounds"] = [sorted(factor * end for end in options["bounds"][0]), *options["bounds"][1:]]
    gradient = None if run.gradient is None else run.gradient / np.append(factor, np.ones(x.shape[2] - 1))
    plain, moved = run.result(), runs.Run(x, run.log_prob + constant, options=options, gradient=gradient).result()
    assert moved.std_error < 3 * plain.std_error
    assert moved.log_z - constant - np.log(abs(factor)) == pytest.approx(plain.log_z, abs=3 * plain.std_error)


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_only_the_ratios_of_weights_matter(unit):
    run = runs.gaussian(1)
    weights = np.random.default_rng(0).integers(1, 5, run.log_prob.shape)
    plain, scaled = run.estimator(), run.estimator()
    plain.update(run.x, run.log_prob, weights=weights)
    scaled.update(run.x, run.log_prob, weights=weights * unit)
    assert scaled.result().log_z == pytest.approx(plain.result().log_z, abs=0.1 * plain.result().std_error)
    assert scaled.result().std_error == pytest.approx(plain.result().std_error, rel=0.1)


@settings(seeded, max_examples=2)
@given(seeds)
def test_the_checkpoint_and_history_stop_growing(seed):
    estimator, sizes = Estimator(3, 4), []
    for part in range(32):
        run = runs.gaussian([seed, part], 8192)
        estimator.update(run.x, run.log_prob)
        sizes.append(len(estimator.to_bytes()))
    assert max(sizes) < 1.3 * sizes[0] < 1.5e6
    assert len(estimator.history()) <= 100

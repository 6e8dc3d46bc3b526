"""The smoother and the E-step, compiled and in numpy, against solutions of other kinds."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from app.domain.values import DAY_US
from app.model.ratings import estep, reference
from app.model.ratings.dynamics import Dynamics
from app.model.ratings.estimate import Estimate, Posterior
from app.model.records import leaves
from tests.model.ratings import worlds
from tests.model.ratings.oracles import dense, statsmodels_smoother

NOISE = 0.3
assert_close = partial(np.testing.assert_allclose, rtol=0, atol=1e-8)

# Kernels pad rows to eight floats and multiply two rows at a time: sizes on each side of both.
SHAPES = [(1, 0), (0, 3), (3, 0), (2, 3), (5, 3), (6, 1), (7, 2), (8, 0), (12, 3), (16, 3)]


@pytest.fixture(params=[False, True], ids=["known items", "item posteriors"])
def uncertain(request):
    return request.param


@pytest.fixture(params=SHAPES, ids="{0[0]} factors, {0[1]} biases".format)
def world(request, uncertain):
    factors, biases = request.param
    rng = np.random.default_rng([factors, biases])
    dynamics = worlds.random_dynamics(rng, factors, biases)
    items = worlds.random_items(rng, factors, uncertain=uncertain)
    histories = [worlds.random_history(rng, size) for size in (14, 1, 9)]
    histories[0].weight[[0, 6]] = 0
    return dynamics, items, histories


def compiled_means(dynamics, items, noise_variance, log):
    estimate = Estimate(dynamics, noise_variance, items)
    return estep.smoothed_means(estep.lay_out(log, dynamics.step_us), estimate)


def assert_same_statistics(one, other):
    for (name, got), (_, wanted) in zip(leaves(one), leaves(other), strict=True):
        assert_close(got, wanted, err_msg=name)


def test_the_twin_equals_the_dense_solution(world):
    dynamics, items, (events, *_) = world
    path = reference.smooth(dynamics, items, NOISE, events)
    joint, at = dense(dynamics, items, NOISE, events), np.arange(events.size)

    assert_close([state.mean for state in path.states], joint.mean)
    assert_close([state.covariance for state in path.states], joint.covariance[at, at])
    assert_close(path.lags, joint.covariance[at[1:], at[:-1]])
    assert_close(path.log_likelihood, joint.log_likelihood)


def test_the_compiled_smoother_equals_the_dense_solution(world):
    dynamics, items, histories = world
    log, taste = worlds.log_of(*histories), np.s_[: dynamics.factors, : dynamics.factors]
    joints = [dense(dynamics, items, NOISE, events) for events in histories]
    statistics = worlds.compiled_statistics(dynamics, items, NOISE, log)

    assert_close(compiled_means(dynamics, items, NOISE, log), np.vstack([j.mean for j in joints]))
    assert_close(statistics.log_likelihood, sum(joint.log_likelihood for joint in joints))
    assert_close(statistics.initial, sum(joint.moment(0, 0)[taste] for joint in joints))
    for steps, number, *sums in zip(*statistics.gaps, strict=True):
        crossings = [
            [
                joint.moment(t, t)[taste],
                joint.moment(t + 1, t)[taste],
                joint.moment(t + 1, t + 1)[taste],
            ]
            for joint, events in zip(joints, histories, strict=True)
            for t in np.flatnonzero(np.diff(events.time_us // DAY_US) == steps)
        ]
        assert number == len(crossings)
        assert_close(sums, np.sum(crossings, axis=0))


def test_the_compiled_e_step_equals_its_twin(world):
    dynamics, items, histories = world
    dynamics, log = replace(dynamics, horizon_steps=10), worlds.log_of(*histories)
    assert_same_statistics(
        worlds.compiled_statistics(dynamics, items, NOISE, log),
        reference.expect(dynamics, items, NOISE, log),
    )


@pytest.mark.parametrize("factors", [1, 5, 12])
def test_both_smoothers_equal_statsmodels(factors):
    rng = np.random.default_rng(factors)
    dynamics, events = worlds.random_dynamics(rng, factors), worlds.random_history(rng, 40)
    items, log = worlds.random_items(rng, factors, uncertain=False), worlds.log_of(events)
    peer, step = statsmodels_smoother(dynamics, items.means, NOISE, events)
    means, covariances = peer.smoothed_state.T, peer.smoothed_state_cov.T

    path = reference.smooth(dynamics, items, NOISE, events)
    assert_close([state.mean for state in path.states], means[step])
    assert_close([state.covariance for state in path.states], covariances[step])
    assert_close(path.log_likelihood, peer.llf)

    statistics = worlds.compiled_statistics(dynamics, items, NOISE, log)
    assert_close(compiled_means(dynamics, items, NOISE, log), means[step])
    assert_close(statistics.log_likelihood, peer.llf)
    seconds = covariances + means[:, :, None] * means[:, None]
    assert_close(statistics.by_item.sum(axis=0)[:-2, :-2], seconds[step].T @ events.weight)

    adjacent = np.flatnonzero(np.diff(step) == 1)
    lags = np.moveaxis(peer.smoothed_state_autocov, -1, 0)[step[adjacent]]
    assert_close(np.array(path.lags)[adjacent], lags)
    assert_close(
        statistics.gaps.cross[0],
        lags.sum(axis=0) + means[step[adjacent + 1]].T @ means[step[adjacent]],
    )


def test_a_random_walk_seen_twice_three_days_apart():
    one = np.eye(1)
    walk = Dynamics(one, one, one, worlds.NONE, worlds.NONE, DAY_US, horizon_steps=3)
    items = Posterior(np.array([[1.0, 0.0], [1.0, 0.0]]), None)
    events = worlds.history(item=[0, 1], days=[0, 3], rating=[0, 4.5])

    states = reference.smooth(walk, items, 1.0, events).states
    assert_close([state.mean.item() for state in states], [0.5, 3.5])
    assert_close([state.covariance.item() for state in states], [4 / 9, 7 / 9])

    second, mean = worlds.compiled_statistics(walk, items, 1.0, worlds.log_of(events)).by_item.T[
        :2, 0
    ]
    assert_close(mean, [0.5, 3.5])
    assert_close(second - mean**2, [4 / 9, 7 / 9])


@pytest.mark.parametrize("part_count", [2, 5, 40])
def test_statistics_are_the_same_for_any_split_of_the_users(part_count, uncertain):
    rng = np.random.default_rng(part_count)
    dynamics = worlds.random_dynamics(rng, 3, 3)
    items = worlds.random_items(rng, 3, uncertain=uncertain)
    log = worlds.log_of(*(worlds.random_history(rng, size) for size in rng.integers(1, 15, 20)))
    part_of_event = rng.integers(part_count, size=log.user_count)[log.users()]
    parts = [log.where(part_of_event == part) for part in range(part_count)]  # some are empty

    assert_same_statistics(
        worlds.compiled_statistics(dynamics, items, NOISE, *parts),
        worlds.compiled_statistics(dynamics, items, NOISE, log),
    )

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from app.model.ratings import reference
from app.model.ratings.parameters import RatingModel
from app.model.ratings.trajectory import trajectory
from tests.model.ratings import worlds
from tests.model.ratings.oracles import dense

assert_close = partial(np.testing.assert_allclose, rtol=0, atol=1e-8)


def ends_moment(events):
    return np.append(np.diff(events.time_us) > 0, True)


def test_a_gaussian_models_path_equals_the_dense_solution():
    rng = np.random.default_rng(0)
    dynamics, events = worlds.random_dynamics(rng, 4, 3), worlds.random_history(rng, 25)
    items = worlds.random_items(rng, 4, uncertain=False)
    path = trajectory(worlds.gaussian_model(dynamics, items.means, 0.3), events)
    joint, at = dense(dynamics, items, 0.3, events), np.flatnonzero(ends_moment(events))

    np.testing.assert_array_equal(path.time_us, events.time_us[at])
    assert_close(path.smoothed_mean, joint.mean[at])
    assert_close(path.smoothed_variance, np.einsum("tii->ti", joint.covariance[at, at]))


def test_a_long_served_path_equals_the_twins():
    rng = np.random.default_rng(0)
    model, events = worlds.served_model(rng), worlds.random_history(rng, 800)
    model = replace(
        model, dynamics=replace(model.dynamics, horizon_steps=9, known_gap_steps=2.0, max_power=2.0)
    )
    filtered, _ = reference.filter_ratings(model, events)
    smoothed = [filtered[-1]]
    for state, gap in reversed(list(zip(filtered, pairwise(events.time_us), strict=False))):
        move = reference.bounded_motion(model.dynamics, state, *gap)
        smoothed.append(reference.rts_step(state, move, smoothed[-1])[0])

    path, at = trajectory(model, events), np.flatnonzero(ends_moment(events))
    for states, mean, variance in (filtered, *path[1:3]), (smoothed[::-1], *path[3:]):
        assert_close(mean, [states[t].mean for t in at])
        assert_close(variance, [np.diagonal(states[t].covariance) for t in at])


def test_the_path_ends_at_the_stored_state_and_skips_unrated_events():
    rng = np.random.default_rng(0)
    model, events = worlds.served_model(rng), worlds.random_history(rng, 30)
    events.rating[-5:] = np.nan
    path, state = trajectory(model, events), worlds.filtered_state(model, events)

    assert path.time_us[-1] == state.time_us[0]
    for mean, variance in path[1:3], path[3:]:
        np.testing.assert_array_equal(mean[-1], state.mean[0, :7])
        np.testing.assert_array_equal(variance[-1], np.diagonal(state.covariance[0])[:7])


def test_an_untrained_model_gives_the_running_and_the_final_average():
    events = worlds.history(item=0, days=[0, 1, 1, 2], rating=[1, 2, 3, 6])
    path = trajectory(RatingModel.untrained(), events)
    assert path.filtered_mean.ravel() == pytest.approx([1, 2, 3], rel=1e-5)
    assert path.smoothed_mean.ravel() == pytest.approx([3, 3, 3], rel=1e-5)


@pytest.mark.parametrize("ratings", [[], [np.nan]])
def test_without_ratings_the_path_is_empty(ratings):
    model = worlds.served_model(np.random.default_rng(0))
    path = trajectory(model, worlds.history(item=0, days=0, rating=ratings))
    assert [part.shape for part in path] == [(0,), *[(0, 7)] * 4]

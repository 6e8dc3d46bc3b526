from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from app.domain.values import DAY_US
from app.model.ratings import reference
from app.model.ratings.dynamics import Dynamics
from app.model.ratings.filter import (
    NEVER_US,
    filter_log,
    filter_path,
    forecast,
    prior_states,
    project,
)
from app.model.ratings.parameters import Noise, RatingModel
from tests.model.ratings import worlds
from tests.model.ratings.oracles import dense, statsmodels_smoother
from tests.model.ratings.worlds import filtered_state, history, log_of

assert_close = partial(np.testing.assert_allclose, rtol=0, atol=1e-8)

SHAPES = [(1, 0), (0, 3), (4, 3), (5, 3), (8, 1), (12, 3), (16, 3)]
TEN_YEARS_US = 3653 * DAY_US


def both_filters(model, events):
    """The means and covariances after each rating: the compiled filter's, then its twin's."""
    size, filtered = model.dynamics.size, filter_path(model, events)
    yield filtered.mean[:, :size], filtered.covariance[:, :size, :size]
    yield tuple(map(np.array, zip(*reference.filter_ratings(model, events)[0], strict=True)))


@pytest.mark.parametrize(("factors", "biases"), SHAPES)
def test_both_filters_equal_the_dense_solution_of_every_prefix(factors, biases):
    rng = np.random.default_rng([factors, biases])
    dynamics, events = worlds.random_dynamics(rng, factors, biases), worlds.random_history(rng)
    items = worlds.random_items(rng, factors, uncertain=False)
    joints = [dense(dynamics, items, 0.3, events.take(slice(n + 1))) for n in range(events.size)]

    for means, covariances in both_filters(
        worlds.gaussian_model(dynamics, items.means, 0.3), events
    ):
        assert_close(means, [joint.mean[-1] for joint in joints])
        assert_close(covariances, [joint.covariance[-1, -1] for joint in joints])


@pytest.mark.parametrize("factors", [1, 5, 12])
def test_both_filters_equal_statsmodels(factors):
    rng = np.random.default_rng(factors)
    dynamics, events = worlds.random_dynamics(rng, factors), worlds.random_history(rng, 40)
    item_means = worlds.random_items(rng, factors, uncertain=False).means
    peer, step = statsmodels_smoother(dynamics, item_means, 0.3, events)
    ends_step = np.diff(step, append=-1) != 0

    for means, covariances in both_filters(
        worlds.gaussian_model(dynamics, item_means, 0.3), events
    ):
        assert_close(means[ends_step], peer.filtered_state.T[step[ends_step]])
        assert_close(covariances[ends_step], peer.filtered_state_cov.T[step[ends_step]])


@pytest.mark.parametrize(("factors", "biases"), SHAPES)
def test_the_served_filter_equals_its_twin(factors, biases):
    rng = np.random.default_rng([factors, biases])
    model, events = worlds.served_model(rng, factors, biases), worlds.random_history(rng, 40)
    model = replace(
        model,
        dynamics=replace(
            model.dynamics, horizon_steps=9, known_gap_steps=2.0, max_power=factors / 2
        ),
    )
    events.item[3], events.rating[5] = 10**9, 1e9

    compiled, twin = both_filters(model, events)
    assert_close(compiled[0], twin[0])
    assert_close(compiled[1], twin[1])
    forecasts = filter_log(model, log_of(events), prior_states(model, 1))
    wanted = reference.filter_ratings(model, events)[1]
    assert_close(forecasts.mean, [each.mean.item() for each in wanted])
    assert_close(forecasts.variance, [each.covariance.item() for each in wanted])


def test_one_update_of_a_scalar_state():
    one = np.eye(1)
    dynamics = Dynamics(one, one, one, worlds.NONE, worlds.NONE, DAY_US, horizon_steps=1)
    model = worlds.gaussian_model(dynamics, np.array([[1.0, 0.0]]), 1.0)
    for mean, variance in both_filters(model, history(item=[0], days=0, rating=2)):
        assert (mean.item(), variance.item()) == (1, 0.5)


@pytest.mark.parametrize(("biases", "days_apart"), [(0, 0), (3, 0), (3, 0.001), (3, 1)])
def test_ten_thousand_sharp_updates_along_one_item_leave_covariances(biases, days_apart):
    rng = np.random.default_rng(0)
    dynamics = worlds.random_dynamics(rng, 12, biases)
    model = worlds.gaussian_model(dynamics, rng.normal(size=(1, 13)), 1e-6)
    events = history(item=0, days=days_apart * np.arange(10_000), rating=1.0)
    used = np.s_[:, : dynamics.size, : dynamics.size]

    every = filter_path(model, events).covariance[used]
    np.testing.assert_allclose(every, every.mT, rtol=0, atol=1e-12)
    assert np.isfinite(np.linalg.cholesky(every)).all()
    stored = filtered_state(model, events).covariance[used]
    np.testing.assert_array_equal(stored, stored.mT)


@pytest.mark.parametrize("seed", range(5))
def test_any_split_of_a_history_gives_the_same_state(seed):
    rng = np.random.default_rng(seed)
    model, events = worlds.served_model(rng), worlds.random_history(rng, 60)
    events.rating[rng.random(60) < 0.2] = np.nan

    state = prior_states(model, 1)
    for begin, end in pairwise([0, *np.sort(rng.integers(61, size=3**seed)), 60]):
        filter_log(model, log_of(events.take(slice(begin, end))), state)
    for got, wanted in zip(state, filtered_state(model, events), strict=True):
        np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-12)


def test_users_filtered_together_do_not_touch_each_other():
    rng = np.random.default_rng(0)
    model, histories = worlds.served_model(rng), [worlds.random_history(rng) for _ in range(3)]
    together = prior_states(model, 3)
    filter_log(model, log_of(*histories), together)
    for user, events in enumerate(histories):
        for got, wanted in zip(together, filtered_state(model, events), strict=True):
            np.testing.assert_array_equal(got[user], wanted[0])


def test_events_without_a_rating_leave_the_state_as_it_is():
    rng = np.random.default_rng(0)
    model, events = worlds.served_model(rng), worlds.random_history(rng)
    events.rating[[0, 4, -1]] = np.nan
    rated = events.take(~np.isnan(events.rating))

    for got, wanted in zip(
        filtered_state(model, events), filtered_state(model, rated), strict=True
    ):
        np.testing.assert_array_equal(got, wanted)
    assert filtered_state(model, events.take(slice(1))).time_us == NEVER_US


def test_a_forecast_is_what_the_filter_expects_of_the_next_rating():
    rng = np.random.default_rng(0)
    model, events = worlds.served_model(rng), worlds.random_history(rng)
    events.weight[-1], events.time_us[-1] = 1.0, events.time_us[-2] + 40 * worlds.HOUR_US
    state = filtered_state(model, events.take(slice(-1)))
    kept = state.copy()

    mean, variance = forecast(model, project(model, state, events.time_us[-1]), events.item[-1:])
    expected = filter_log(model, log_of(events), prior_states(model, 1))
    assert_close([mean.item(), variance.item()], [expected.mean[-1], expected.variance[-1]])
    np.testing.assert_array_equal(state.mean, kept.mean)
    np.testing.assert_array_equal(project(model, state, events.time_us[0]).mean, kept.mean)


def steady_rater(rng, model, noise_variance, ratings=300):
    time_us = np.arange(ratings)[None] * worlds.HOUR_US
    events = worlds.simulate(rng, model.dynamics, model.items.means, noise_variance, time_us).events
    return events._replace(rating=model.scale.mean + model.scale.sd * events.rating)


@pytest.mark.parametrize("absurd", [1e6, -1e300])
def test_one_absurd_rating_moves_the_forecasts_little(absurd):
    rng = np.random.default_rng(0)
    model, items = worlds.served_model(rng, biases=1), np.arange(worlds.ITEMS)
    events = steady_rater(rng, model, model.noise.variance)
    before = forecast(model, filtered_state(model, events.take(slice(-1))), items)
    events.rating[-1] = absurd

    after = forecast(model, filtered_state(model, events), items)
    assert np.abs(after[0] - before[0]).max() < 0.3
    assert np.abs(after[1] / before[1] - 1).max() < 0.2


@pytest.mark.parametrize("level", [0.25, 1, 4])
def test_a_users_own_noise_level_is_learned(level):
    rng = np.random.default_rng(0)
    dynamics, item_means = worlds.random_dynamics(rng, 2, 1), rng.normal(size=(50, 3))
    model = worlds.gaussian_model(dynamics, item_means, 0.3)
    model = replace(model, noise=Noise(0.3, level_prior=10.0))
    state = filtered_state(model, steady_rater(rng, model, 0.3 * level, ratings=3000))
    assert state.noise_level[0, 0] == pytest.approx(level, rel=0.15)


@pytest.mark.parametrize("eigenvalue", [0.97, 1.0, 1.05, 1.5])
def test_a_return_after_ten_years_is_finite_and_personal(eigenvalue):
    identity, item_means = np.eye(2), np.array([[1.0, 0, 0], [-1.0, 0, 0], [0, 0, 0]])
    dynamics = Dynamics(
        *(eigenvalue * identity, 0.01 * identity, identity, worlds.NONE, worlds.NONE),
        step_us=DAY_US,
        horizon_steps=30,
        max_power=20.0,
    )
    model = worlds.gaussian_model(dynamics, item_means, 0.1)
    for liking in (1, -1):
        state = filtered_state(model, history(item=[0, 1], days=0, rating=[liking, -liking]))
        mean, variance = forecast(model, project(model, state, TEN_YEARS_US), np.array([0, 1]))
        assert 0.3 < liking * mean[0] == -liking * mean[1] < 20**0.5
        assert variance.max() < 20.1


def test_an_untrained_model_keeps_the_weighted_average_of_the_ratings():
    events = history(item=[0, 5, 9], days=[0, 1, 4000], rating=[10, 20, 70])
    events.weight[-1] = 2.0
    model = RatingModel.untrained()
    mean, _ = forecast(model, filtered_state(model, events), np.array([0, 99]))
    assert mean == pytest.approx([42.5, 42.5], rel=1e-5)

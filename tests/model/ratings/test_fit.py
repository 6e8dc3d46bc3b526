"""The pipeline that the trainer runs, from a log to a model that serves."""

from dataclasses import replace

import numpy as np
import pytest

from app.domain.values import DAY_US, SECOND_US
from app.model.log import Log
from app.model.ratings import parts
from app.model.ratings.dynamics import Dynamics
from app.model.ratings.filter import filter_log, forecast, prior_states, project
from app.model.ratings.parameters import Noise, Scale
from app.model.ratings.user_bias import START_TIMES_US, START_VARIANCES, learn_user_biases
from app.model.records import leaves
from tests.model.ratings import worlds
from tests.model.ratings.worlds import filtered_state, history, log_of, train

ITEMS = 40


def generated_log(rng, *, growth=0.99, users=200, days=60):
    identity = np.eye(2)
    dynamics = Dynamics(
        growth * identity, 0.02 * identity, identity, np.array([0.3]), np.array([np.inf]), DAY_US, 1
    )
    time_us = np.sort(rng.integers(days * DAY_US, size=(users, 30)))
    return worlds.simulate(rng, dynamics, rng.normal(size=(ITEMS, 3)), 0.1, time_us)


@pytest.fixture(scope="module")
def log():
    return generated_log(np.random.default_rng(0))


@pytest.fixture(scope="module")
def model(log):
    return train(log, factors=4)


def predictions(model, log):
    return model.scale.restore(filter_log(model, log, prior_states(model, log.user_count)).mean)


def error(model, log):
    return np.sqrt(np.mean((predictions(model, log) - log.events.rating) ** 2))


def with_ratings(log, rating):
    return replace(log, events=log.events._replace(rating=rating))


def test_tastes_explain_what_biases_cannot(log, model):
    assert error(model, log) < 0.6 * error(train(log, factors=0), log)


def test_training_is_repeatable(log, model):
    for (_, one), (_, other) in zip(leaves(model), leaves(train(log, factors=4)), strict=True):
        np.testing.assert_array_equal(one, other)


def test_the_unit_of_the_ratings_does_not_matter(log, model):
    other = with_ratings(log, 1000 * log.events.rating - 7e4)
    restored = (predictions(train(other, factors=4), other) + 7e4) / 1000
    np.testing.assert_allclose(restored, predictions(model, log), atol=1e-3)


def test_one_absurd_rating_does_not_bend_the_model(log, model):
    rating = log.events.rating.copy()
    rating[100] = 1e12
    assert error(train(with_ratings(log, rating), factors=4), log) < 1.03 * error(model, log)


def test_one_absurd_weight_does_not_bend_the_model(log, model):
    weight = log.events.weight.copy()
    weight[100] = 1e12
    heavy = replace(log, events=log.events._replace(weight=weight))
    assert error(train(heavy, factors=4), log) < 1.03 * error(model, log)


def test_training_reads_only_a_users_latest_ratings():
    events = history(item=0, days=np.arange(6000), rating=[1, np.nan, 3, 4, 5, 6, 7, 8] * 750)
    ratings = parts.training_ratings(log_of(events)).events
    assert ratings.size == parts.MAX_RATINGS_PER_USER
    assert ratings.time_us[-1] == events.time_us[-1]
    assert np.isfinite(ratings.rating).all()


def test_a_warm_start_takes_in_new_items_and_longer_gaps(log, model):
    early = log.where((log.events.item < ITEMS - 5) & (log.events.time_us < 30 * DAY_US))
    returning = history(item=[0, 1], days=[0, 3000], rating=[1, -1])
    later = Log.join([log, log_of(returning)])
    resumed = train(later, factors=4, iterations=5, previous=train(early, factors=4))
    assert error(resumed, log) < 1.03 * error(model, log)


@pytest.mark.parametrize("growth", [0.9, 1.03])
def test_a_trained_model_still_knows_a_user_after_ten_years(growth):
    log = generated_log(np.random.default_rng(1), growth=growth, days=30)
    model = train(log, factors=2)
    assert np.abs(np.linalg.eigvals(model.dynamics.transition)).max() == pytest.approx(
        growth, abs=0.02
    )

    state, items = filtered_state(model, log.history(0)), np.arange(ITEMS)
    stranger = forecast(model, prior_states(model, 1), items)[0]
    now = forecast(model, state, items)[0]
    later, variance = forecast(model, project(model, state, 3653 * DAY_US), items)
    assert np.corrcoef(now - stranger, later - stranger)[0, 1] > 0.8
    assert np.abs(later).max() < 20
    assert variance.max() < 100


TINY_LOGS = {
    "two users and two items": [
        history(item=[0, 1], days=[0, 1], rating=[5, 1]),
        history(item=[0, 1], days=[0, 1], rating=[1, 4]),
    ],
    "one user, one item": [history(item=0, days=[0, 1, 900], rating=[5, 1, 3])],
    "one moment": [
        history(item=[0, 1], days=0, rating=[5, 1]),
        history(item=[1], days=0, rating=2),
    ],
    "one rating each": [history(item=[n], days=n, rating=n) for n in range(3)],
    "all but one are 5": [
        history(item=np.arange(50) % 7, days=np.arange(50), rating=[4] + [5] * 49)
    ],
}


@pytest.mark.parametrize("histories", TINY_LOGS.values(), ids=TINY_LOGS)
def test_a_tiny_log_gives_finite_predictions_with_sixteen_factors(histories):
    log = log_of(*histories)
    cold = train(log, factors=16, iterations=20)
    for model in cold, train(log, factors=16, previous=cold):
        state = project(model, filtered_state(model, histories[0]), 1000 * DAY_US)
        mean, variance = forecast(model, state, np.array([0, 1, 99]))
        rating = model.scale.restore(mean)
        assert (log.events.rating.min() <= rating).all()
        assert (rating <= log.events.rating.max()).all()
        assert ((variance > 0.01) & (variance < 100)).all()


@pytest.mark.parametrize(
    ("ratings", "scale"),
    [
        ([1, 5] * 20, Scale(3, 2, 1, 5)),
        ([5], Scale(5, 0, 5, 5)),  # no variance tells the trainer that there is nothing to learn
        ([100] * 97 + [99, 50, 1], Scale(98.5, 120.77**0.5, 1, 100)),
        ([-10, 10] * 20 + [1e300], Scale(0, 10, -10, 10)),
        ([1] * 99 + [0], Scale(0.99, 0.99**0.5 / 10, 0, 1)),
    ],
)
def test_the_scale_leaves_out_absurd_ratings_but_not_rare_ones(ratings, scale):
    assert Scale.measure(np.array(ratings, dtype=float)) == pytest.approx(scale)


def test_the_biases_variances_and_time_constants_are_recovered():
    rng, none = np.random.default_rng(0), np.zeros((0, 0))
    variances, times_us = (
        np.array([0.3, 0.2, 0.15]),
        np.array([np.inf, 3 * DAY_US, 600 * SECOND_US]),
    )
    truth = Dynamics(none, none, none, variances, times_us, DAY_US, 0)
    gaps_us = np.exp(rng.uniform(np.log(10 * SECOND_US), np.log(30 * DAY_US), size=(600, 100)))
    item_means = rng.normal(scale=0.3, size=(ITEMS, 1))
    log = worlds.simulate(rng, truth, item_means, 0.2, gaps_us.cumsum(axis=1).astype(np.int64))

    start = replace(truth, bias_variances=START_VARIANCES, bias_times_us=START_TIMES_US)
    model = replace(worlds.gaussian_model(start, item_means, 0.5), noise=Noise(0.5, 10.0, 20.0))
    found = learn_user_biases(model, log)
    assert found.bias_variances == pytest.approx(variances, rel=0.2)
    assert found.bias_times_us == pytest.approx(times_us, rel=0.25)


def test_a_bias_that_fades_between_all_ratings_does_not_take_over_the_noise():
    rng, identity = np.random.default_rng(0), np.eye(2)
    truth = Dynamics(identity, 0.01 * identity, identity, worlds.NONE, worlds.NONE, DAY_US, 1)
    time_us = np.tile(np.arange(40) * 6 * worlds.HOUR_US, (400, 1))
    log = worlds.simulate(rng, truth, rng.normal(scale=0.4, size=(ITEMS, 3)), 0.5, time_us)
    model = train(log, factors=2, previous=train(log, factors=2))
    assert model.noise.variance * model.scale.sd**2 == pytest.approx(0.5, rel=0.15)

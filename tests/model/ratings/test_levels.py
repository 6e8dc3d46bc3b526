"""Ratings on a few levels: the probit update, and the probabilities."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from app.model.ratings import reference
from app.model.ratings.filter import filter_path
from app.model.ratings.levels import Levels
from app.model.ratings.probit import NOISE_SHARE, Probit
from tests.model.ratings import worlds

STARS = np.array([-1.0, 0.0, 1.0])
PROBIT = Probit.of(STARS, np.array([-0.8, 0.3]))


def test_moment_matching_follows_a_particle_filter():
    rng, count = np.random.default_rng(0), 100_000
    dynamics, items = worlds.random_dynamics(rng, 2), 0.7 * rng.normal(size=(worlds.ITEMS, 3))
    model = replace(worlds.gaussian_model(dynamics, items, 0.5 / NOISE_SHARE), probit=PROBIT)
    events = worlds.history(
        item=rng.integers(7, size=12), days=np.arange(12), rating=rng.choice(STARS, 12)
    )
    path, gaussian = filter_path(model, events), filter_path(replace(model, probit=None), events)

    particles, gaps = rng.multivariate_normal([0, 0], dynamics.initial_covariance, count), []
    for n, (item, interval) in enumerate(
        zip(events.item, PROBIT.intervals(events.rating).T, strict=True)
    ):
        low, high = stats.norm.cdf(
            interval[:, None], particles @ items[item, :2] + items[item, 2], 0.5**0.5
        )
        particles = particles[rng.choice(count, count, p=(high - low) / (high - low).sum())]
        np.testing.assert_allclose(path.mean[n, :2], particles.mean(axis=0), atol=0.03)
        np.testing.assert_allclose(path.covariance[n, :2, :2], np.cov(particles.T), atol=0.03)
        gaps.append(np.abs(gaussian.mean[n, :2] - particles.mean(axis=0)).max())
        particles = particles @ dynamics.transition.T
        particles += rng.multivariate_normal([0, 0], dynamics.process_noise, count)
    assert max(gaps) > 0.1  # so the Gaussian update would not pass


def test_the_compiled_update_equals_its_twin():
    rng = np.random.default_rng(0)
    model, events = replace(worlds.served_model(rng), probit=PROBIT), worlds.random_history(rng, 40)
    wanted, path = reference.filter_ratings(model, events)[0][-1], filter_path(model, events)
    np.testing.assert_allclose(path.mean[-1, :7], wanted.mean, atol=1e-8)
    np.testing.assert_allclose(path.covariance[-1, :7, :7], wanted.covariance, atol=1e-8)


def test_ratings_far_from_their_forecasts_leave_the_state_finite():
    model = replace(worlds.served_model(np.random.default_rng(0)), probit=PROBIT)
    model.items.means[:2, -1] = 100, -100
    events = worlds.history(item=[0, 0, 0, 1, 1, 1], days=0, rating=[*STARS, *STARS])
    assert all(np.isfinite(part).all() for part in filter_path(model, events))


def test_known_probabilities_are_recovered():
    rng, values = np.random.default_rng(0), np.arange(1.0, 6.0)
    start = Levels.of(values, np.ones(5))
    truth = start._replace(
        thresholds=np.array([-2, -1.9, 0, 1]), sharpness=np.array([0.8, -0.6, 0.2])
    )
    forecasts = rng.normal(3, 0.8, 20_000), rng.uniform(0.5, 1.5, 20_000)
    wanted = truth.probabilities(*forecasts)
    ratings = values[rng.multinomial(1, wanted).argmax(axis=1)]
    assert np.abs(start.fitted(*forecasts, ratings).probabilities(*forecasts) - wanted).max() < 0.03


def test_a_new_level_shares_the_probability_of_the_nearest():
    levels, forecast = Levels.of(STARS, np.ones(3)), (np.zeros(1), np.ones(1))
    low, middle, high = levels.probabilities(*forecast)[0]
    found = levels.probabilities_on(np.array([-1, 0, 0.9, 1]), np.array([5, 5, 1, 3]), *forecast)
    assert found[0] == pytest.approx([low, middle, high / 4, 3 * high / 4])

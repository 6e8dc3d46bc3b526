"""Ratings on a few levels: the probit update, and the probabilities."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from app.model.histogram import Histogram
from app.model.ratings import reference
from app.model.ratings.filter import filter_path
from app.model.ratings.probit import NOISE_SHARE, Probit
from tests.model.ratings import worlds

STARS, NOISE = np.array([-1.0, 0.0, 1.0]), 0.5
PROBIT = Probit.of(STARS, np.array([-0.8, 0.3]))


def particle_filter(model, events, count=200_000):
    """The mean and covariance of the taste after each day's rating."""
    rng, dynamics, moments = np.random.default_rng(0), model.dynamics, []
    particles = rng.multivariate_normal([0, 0], dynamics.initial_covariance, count)
    for item, interval in zip(events.item, PROBIT.intervals(events.rating).T, strict=True):
        expected = particles @ model.items.means[item, :2] + model.items.means[item, 2]
        low, high = ndtr((interval[:, None] - expected) / NOISE**0.5)
        particles = particles.repeat(
            rng.multinomial(count, (high - low) / np.sum(high - low)), axis=0
        )
        moments.append((particles.mean(axis=0), np.cov(particles.T)))
        particles = particles @ dynamics.transition.T
        particles += rng.multivariate_normal([0, 0], dynamics.process_noise, count)
    return map(np.array, zip(*moments, strict=True))


def probit_model(rng):
    dynamics, items = worlds.random_dynamics(rng, 2), 0.7 * rng.normal(size=(worlds.ITEMS, 3))
    return replace(worlds.gaussian_model(dynamics, items, NOISE / NOISE_SHARE), probit=PROBIT)


@pytest.mark.parametrize("rating", STARS)
def test_one_update_has_the_moments_of_a_particle_filter(rating):
    model = probit_model(np.random.default_rng(0))
    events = worlds.history(item=[1], days=0, rating=rating)
    (mean, covariance), path = particle_filter(model, events), filter_path(model, events)
    np.testing.assert_allclose(path.mean[:, :2], mean, atol=0.02)
    np.testing.assert_allclose(path.covariance[:, :2, :2], covariance, atol=0.02)


def test_many_updates_stay_far_nearer_to_a_particle_filter_than_gaussian_ones():
    """They are not exact: each takes the last posterior for a Gaussian."""
    rng = np.random.default_rng(0)
    model, days = probit_model(rng), np.arange(12)
    events = worlds.history(item=rng.integers(7, size=12), days=days, rating=rng.choice(STARS, 12))
    mean, covariance = particle_filter(model, events)
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    probit, gaussian = (
        np.mean(np.abs(filter_path(each, events).mean[:, :2] - mean) / sd)
        for each in (model, replace(model, probit=None))
    )
    assert probit < min(0.05, gaussian / 4)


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
    start = Histogram(values, np.ones(5)).unfitted_levels()
    truth = start._replace(
        thresholds=np.array([-2, -1.9, 0, 1]), sharpness=np.array([0.8, -0.6, 0.2])
    )
    forecasts = rng.normal(3, 0.8, 20_000), rng.uniform(0.5, 1.5, 20_000)
    wanted = truth.probabilities(*forecasts)
    ratings = values[rng.multinomial(1, wanted).argmax(axis=1)]
    assert np.abs(start.fitted(*forecasts, ratings).probabilities(*forecasts) - wanted).max() < 0.03


def test_a_new_level_shares_the_probability_of_the_nearest():
    levels, forecast = Histogram(STARS, np.ones(3)).unfitted_levels(), (np.zeros(1), np.ones(1))
    low, middle, high = levels.probabilities(*forecast)[0]
    found = levels.probabilities_on(np.array([-1, 0, 0.9, 1]), np.array([5, 5, 1, 3]), *forecast)
    assert found[0] == pytest.approx([low, middle, high / 4, 3 * high / 4])

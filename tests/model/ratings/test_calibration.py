"""The calibration, and the holdout on which it is fitted."""

from dataclasses import replace

import numpy as np
import pytest

from app.domain.values import DAY_US
from app.model.ratings.calibration import Z_90, Calibration, Uncalibrated
from app.model.ratings.filter import filter_log, prior_states
from app.model.ratings.holdout import Holdout
from tests.model.ratings import worlds


def fitted(rng, size, ratings_of):
    forecast = Uncalibrated(
        rng.normal(size=size), rng.uniform(0.2, 1, size), rng.normal(0, 0.3, size)
    )
    return Calibration.fit(forecast, ratings_of(forecast))


def test_the_default_serves_the_forecast_as_it_is():
    forecast = Uncalibrated(np.linspace(-9, 9, 7), np.linspace(0.1, 2, 7), np.ones(7))
    np.testing.assert_array_equal(Calibration().apply(forecast), forecast[:2])


def test_known_coefficients_are_recovered():
    rng, truth = np.random.default_rng(0), Calibration(0.1, -0.1, -0.05, 0.5, 0.3, 0.2, -0.25)

    def ratings_of(forecast):
        mean, variance = truth.apply(forecast)
        return rng.normal(mean, variance**0.5)

    assert fitted(rng, 50_000, ratings_of) == pytest.approx(truth, abs=0.06)


@pytest.mark.parametrize("size", [0, 3])
def test_a_few_ratings_change_little(size):
    calibration = fitted(np.random.default_rng(0), size, lambda forecast: forecast.mean + 1)
    assert calibration == pytest.approx(Calibration(), abs=0.2)


@pytest.mark.parametrize(
    "shape", [np.negative, np.square, np.cos, lambda x: -(x**2), np.zeros_like]
)
def test_no_ratings_can_reverse_the_order_of_forecasts_or_of_variances(shape):
    calibration = fitted(np.random.default_rng(0), 20_000, lambda forecast: shape(forecast.mean))
    means, _ = calibration.apply(Uncalibrated(np.linspace(-9, 9, 200), 1.0, 0.0))
    _, variances = calibration.apply(Uncalibrated(0.0, np.linspace(0.01, 9, 50), 0.0))
    assert (np.diff(means) > 0).all()
    assert (np.diff(variances) > 0).all()


@pytest.fixture(scope="module")
def world():
    rng = np.random.default_rng(0)
    dynamics, item_means = worlds.random_dynamics(rng, 2, 1), rng.normal(size=(100, 3))
    time_us = np.sort(rng.integers(30 * DAY_US, size=(400, 40)))
    log = worlds.simulate(rng, dynamics, item_means, 0.3, time_us)
    return worlds.gaussian_model(dynamics, item_means, 0.3), log


def holdout_of(model, log):
    forecasts = filter_log(model, log, prior_states(model, log.user_count))
    return Holdout.of(model, log, forecasts, log.events.time_us >= 15 * DAY_US)


def coverage(holdout):
    errors, sd = holdout.errors()
    return np.mean(np.abs(errors) < Z_90 * sd)


def test_calibration_makes_an_overconfident_model_honest(world):
    model, log = world
    holdout = holdout_of(replace(model, noise=model.noise._replace(variance=0.1)), log)
    assert coverage(holdout) < 0.8
    assert coverage(holdout.calibrated()) == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize("drift", [0.001, 0.1])
def test_calibration_finds_how_far_the_items_have_drifted(world, drift):
    model, log = world
    moved = np.random.default_rng(1).normal(scale=drift**0.5, size=100)[log.events.item]
    log = replace(log, events=log.events._replace(rating=log.events.rating + moved))
    assert drift / 4 < holdout_of(model, log).calibrated().model.item_drift < 4 * drift


def test_a_later_rating_changes_no_earlier_prediction(world):
    model, log = replace(world[0], item_drift=0.1), world[1]
    is_late = log.events.time_us >= 25 * DAY_US
    changed = replace(log, events=log.events._replace(rating=log.events.rating + is_late))
    holdouts = [holdout_of(model, each) for each in (log, changed)]
    before, after = (holdout.errors()[0] + holdout.rating for holdout in holdouts)

    late = is_late.sum()
    np.testing.assert_allclose(after[:-late], before[:-late], atol=1e-9)
    assert np.median((after - before)[-late:]) > 0.1

"""The items' filter against a grid and a dense solution, and what training learns with it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from app.domain.values import DAY_US
from app.model.ratings.bias_filter import JUMP_VARIANCE, TAIL_DOF, Biases, Series, filter_series
from app.model.ratings.dynamics import Dynamics
from app.model.ratings.fit_item_dynamics import learn_item_dynamics
from app.model.ratings.item_dynamics import Rates, past_offsets
from tests.model.ratings import worlds

PRIOR, NOISE = Biases(np.zeros(1), np.full(1, 0.1)), 0.3


def series_of(value, ratings=1.0):
    """One item, seen once a day."""
    ones = np.ones(len(value))
    return Series(
        np.array([0, len(value)]), ones.cumsum(), ratings * ones, ones / NOISE, value / NOISE
    )


def grid_filter(rates, values):
    """The exact posterior mean after each day's value."""
    grid = np.linspace(-6, 6, 601)
    walk, jump = (
        stats.norm.pdf(grid[:, None], grid, variance**0.5)
        for variance in (rates.diffusion, JUMP_VARIANCE)
    )
    move, density = (
        (1 - rates.jump_rate) * walk + rates.jump_rate * jump,
        stats.norm.pdf(grid, 0, 0.1**0.5),
    )
    for value in values:
        density = density * stats.t.pdf(value, TAIL_DOF, grid, NOISE**0.5)
        yield grid @ density / density.sum()
        density = move @ density / density.sum()


def test_the_filter_follows_a_grid_filter_through_jumps_and_outliers():
    rng, rates = np.random.default_rng(0), Rates(1e-3, 0.01)
    truth = np.repeat([0, -2.5, -1], 100)
    values = truth + NOISE**0.5 * rng.standard_t(TAIL_DOF, 300)
    found = filter_series(rates, series_of(values), PRIOR, smooth=True)
    errors = np.append(found.before.mean[1:], found.last.mean) - list(grid_filter(rates, values))
    assert np.median(np.abs(errors)) < 0.02
    assert np.quantile(np.abs(errors), 0.95) < 0.15
    assert np.quantile(np.abs(found.smoothed - truth), 0.95) < 0.25


def test_without_jumps_and_tails_the_smoother_is_the_dense_solution():
    values, days = np.random.default_rng(0).normal(size=30), np.arange(30)
    covariance = 0.1 + 0.02 * np.minimum(days[:, None], days)
    wanted = covariance @ np.linalg.solve(covariance + NOISE * np.eye(30), values)
    found = filter_series(Rates(0.02, 0.0), series_of(values, ratings=1e9), PRIOR, smooth=True)
    np.testing.assert_allclose(found.smoothed, wanted, atol=1e-6)


@pytest.mark.parametrize("rates", [Rates(0, 0), Rates(2e-3, 0), Rates(0, 5e-3)], ids=str)
def test_the_rates_and_the_paths_are_recovered(rates):
    rng, none, items, days = np.random.default_rng(0), np.zeros((0, 0)), 100, 200
    users = Dynamics(none, none, none, np.array([0.2]), np.array([np.inf]), DAY_US, 0)
    time_us = np.sort(rng.integers(days * DAY_US, size=(1000, 20)))
    log = worlds.simulate(rng, users, np.zeros((items, 1)), NOISE, time_us)
    variances = rates.diffusion + JUMP_VARIANCE * (rng.random((items, days)) < rates.jump_rate)
    path = rng.normal(0, variances**0.5).cumsum(axis=1)
    truth = path[log.events.item, log.events.time_us // DAY_US]
    log = replace(log, events=log.events._replace(rating=log.events.rating + truth))

    model = worlds.gaussian_model(users, np.append(path.mean(axis=1), 0)[:, None], NOISE)
    model = learn_item_dynamics(learn_item_dynamics(model, log), log)
    assert model.item_dynamics.rates.diffusion == pytest.approx(rates.diffusion, rel=0.6, abs=5e-5)
    assert model.item_dynamics.rates.jump_rate == pytest.approx(rates.jump_rate, rel=0.6, abs=2e-4)
    found = model.items.means[log.events.item, 0] + past_offsets(model.item_dynamics, log.events)
    assert np.sqrt(np.mean((found - truth) ** 2)) < 0.15

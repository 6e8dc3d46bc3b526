from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from app.domain.values import DAY_US
from app.model.ratings import em, fit
from app.model.ratings.dynamics import Dynamics, Motion
from app.model.ratings.estimate import Estimate, Posterior
from app.model.ratings.gaps import GapStatistics, across, expected_log_likelihood, fit_motion
from tests.model.ratings import worlds

ANGLE = 0.02
TRANSITION = np.array(
    [
        [0.995 * np.cos(ANGLE), -0.995 * np.sin(ANGLE), 0.0],
        [0.995 * np.sin(ANGLE), 0.995 * np.cos(ANGLE), 0.0],
        [0.0, 0.0, 0.97],
    ]
)


def drifting(transition, process_variance, horizon_steps=100):
    identity, none = np.eye(len(transition)), worlds.NONE
    return Dynamics(
        transition, process_variance * identity, identity, none, none, DAY_US, horizon_steps
    )


def visits(rng, *, users, count, ratings_each, longest_gap):
    days = np.cumsum(rng.integers(1, longest_gap + 1, size=(users, count)), axis=1)
    return np.repeat(days - days[:, :1], ratings_each, axis=1) * DAY_US


def first_guess(rng, dynamics, items, *, variational):
    size = dynamics.factors + 1
    means = np.pad(rng.normal(size=(items, size - 1)), ((0, 0), (0, 1)))
    if not variational:
        return Estimate(dynamics, 1.0, Posterior(means, None), None)
    posterior = Posterior(means, np.tile(0.1 * np.eye(size), (items, 1, 1)))
    return Estimate(dynamics, 1.0, posterior, em.fit_item_prior(posterior, np.ones((items, 1))))


def run_em(log, estimate, iterations, *, momentum):
    def expect(at):
        return worlds.compiled_statistics(at.dynamics, at.posterior, at.noise_variance, log)

    estimates, objectives = zip(
        *islice(fit.iterate(estimate, expect, momentum), iterations), strict=True
    )
    return estimates[-1], np.array(objectives)


@pytest.mark.parametrize("variational", [False, True], ids=["likelihood", "variational bound"])
@pytest.mark.parametrize(("biases", "horizon_steps"), [(0, 100), (3, 100), (0, 3)])
def test_the_objective_never_falls(variational, biases, horizon_steps):
    rng = np.random.default_rng(biases)
    truth = worlds.random_dynamics(rng, 3, biases)
    time_us = visits(rng, users=40, count=8, ratings_each=3, longest_gap=20)
    log = worlds.simulate(rng, truth, rng.normal(size=(25, 4)), 0.2, time_us)
    log.events.weight[:] = rng.uniform(0.5, 2, log.size)
    guess = replace(
        drifting(np.eye(3), 0.1, horizon_steps),
        bias_variances=truth.bias_variances,
        bias_times_us=truth.bias_times_us,
    )

    _, objectives = run_em(
        log, first_guess(rng, guess, 25, variational=variational), 25, momentum=0
    )
    assert np.diff(objectives).min() > -1e-10
    assert objectives[-1] > objectives[0] + 0.1


def assert_eigenvalues_of_the_transition(transition):
    found, wanted = (np.sort_complex(np.linalg.eigvals(a)) for a in (transition, TRANSITION))
    np.testing.assert_allclose(found, wanted, atol=0.003)


@pytest.fixture(scope="module")
def sparse_log():
    """Gaps of 1 to 100 steps."""
    rng = np.random.default_rng(0)
    time_us = visits(rng, users=600, count=10, ratings_each=5, longest_gap=100)
    item_means = np.pad(rng.normal(size=(60, 3)), ((0, 0), (0, 1)))
    return worlds.simulate(rng, drifting(TRANSITION, 0.02), item_means, 0.1, time_us)


@pytest.mark.parametrize("variational", [False, True], ids=["the paper's", "variational"])
def test_em_recovers_the_dynamics_and_the_noise_across_long_gaps(sparse_log, variational):
    rng = np.random.default_rng(1)
    guess = first_guess(rng, drifting(np.eye(3), 0.01), 60, variational=variational)
    estimate, _ = run_em(sparse_log, guess, 60, momentum=0.7)
    assert_eigenvalues_of_the_transition(estimate.dynamics.transition)
    assert estimate.noise_variance == pytest.approx(0.1, rel=0.05)


def test_the_served_pipeline_recovers_them_too(sparse_log):
    model = None
    for _ in range(3):  # each retrain learns anew that there are no biases
        model = worlds.train(sparse_log, factors=3, iterations=20, previous=model)
    assert_eigenvalues_of_the_transition(model.dynamics.transition)
    assert model.noise.variance * model.scale.sd**2 == pytest.approx(0.1, rel=0.05)


def exact_statistics(step, gaps, before):
    transition, noise = across(step, gaps)
    cross = transition @ before
    return GapStatistics(gaps, np.ones(len(gaps)), before, cross, cross @ transition.mT + noise)


def test_the_motion_across_a_gap_is_that_many_steps():
    dynamics = worlds.random_dynamics(np.random.default_rng(0), 4)
    step = total = Motion(dynamics.transition, dynamics.process_noise)
    for motion in zip(*across(step, np.arange(1, 70)), strict=True):
        np.testing.assert_allclose(motion, total, atol=1e-12)
        total = total.then(step)


def test_gaps_of_one_step_give_the_papers_closed_form():
    joint = 50 * worlds.covariances(np.random.default_rng(0), 6)
    before, cross, after = joint[:3, :3], joint[3:, :3], joint[3:, 3:]
    statistics = GapStatistics(
        np.array([1]), np.array([50.0]), before[None], cross[None], after[None]
    )
    step = fit_motion(Motion(np.eye(3), np.eye(3)), statistics)

    transition = cross @ np.linalg.inv(before)
    scatter = after - 2 * cross @ transition.T + transition @ before @ transition.T
    np.testing.assert_allclose(step.transition, transition, atol=1e-10)
    np.testing.assert_allclose(step.noise, np.trace(scatter) / (50 * 3) * np.eye(3), atol=1e-10)


def test_exact_statistics_of_long_gaps_lead_to_the_true_step():
    truth, gaps = Motion(TRANSITION, 0.02 * np.eye(3)), np.array([7, 12, 30, 64])
    statistics = exact_statistics(truth, gaps, worlds.covariances(np.random.default_rng(0), 3, 4))
    step = Motion(np.eye(3), 0.1 * np.eye(3))
    for _ in range(20):
        step = fit_motion(step, statistics)
    np.testing.assert_allclose(step, truth, atol=1e-6)


@pytest.mark.parametrize(("growth", "variance"), [(1.0, -1.0), (1.0, 0.0), (9.0, 1.0)])
def test_impossible_motions_have_no_likelihood(growth, variance):
    identity = np.eye(2)
    statistics = exact_statistics(Motion(identity, identity), np.array([5000]), identity[None])
    assert (
        expected_log_likelihood(Motion(growth * identity, variance * identity), statistics)
        == -np.inf
    )

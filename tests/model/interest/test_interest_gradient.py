import numpy as np
import pytest

from app.model.interest.batches import Examples
from app.model.interest.filter import InterestState, query, update
from app.model.interest.gradient import Forward
from app.model.interest.weights import Weights, initial_weights, to_model
from app.model.log import Events, Log

ITEMS, DIMENSIONS, EVENTS = 15, 8, 150


@pytest.fixture
def problem():
    """Three users, with repeats, simultaneous events, gaps of all sizes and events of no value."""
    rng = np.random.default_rng(0)
    times_us = (rng.choice([0, 1, 1000, 100_000], EVENTS) * 1_000_000).cumsum()
    events = Events.of(rng.integers(ITEMS, size=EVENTS), times_us, *np.ones((2, EVENTS)))
    log = Log(events, np.array([0, 1, 60, EVENTS]))
    marks, values = rng.integers(3, size=EVENTS), rng.choice([0, 0.5, 2], EVENTS)
    examples = Examples(log, marks, values, ITEMS)
    weights = initial_weights(examples.counts, DIMENSIONS, rng)
    for matrix in weights:
        matrix += rng.normal(0, 0.3, matrix.shape)
    return log, examples, weights, examples.batch(np.arange(len(examples.window_ends)), 10, rng)


@pytest.mark.parametrize("name", Weights._fields)
def test_the_gradient_matches_finite_differences(problem, name):
    _, _, weights, batch = problem
    rng = np.random.default_rng(1)
    matrix = getattr(weights, name)
    gradient = np.zeros(matrix.shape)
    for rows, values in Forward(weights, batch, np.random.default_rng(2)).gradient()[name]:
        np.add.at(gradient, rows, values)

    def loss(change):
        moved = weights._replace(**{name: (matrix + change).astype(np.float32)})
        return Forward(moved, batch, np.random.default_rng(2)).losses.astype(float) @ batch.values

    for direction in [gradient, *rng.normal(size=(3, *matrix.shape))]:
        step = 2e-3 * direction / np.linalg.norm(direction)
        tolerance = 2e-3 * 0.01 * np.linalg.norm(gradient)
        assert (loss(step) - loss(-step)) / 2 == pytest.approx(
            np.sum(gradient * step), abs=tolerance
        )


def test_a_target_is_predicted_from_the_served_state_before_its_visit(problem):
    log, examples, weights, batch = problem
    model, times_us = to_model(weights, examples.counts, 0), log.events.time_us
    expected = []
    for target in np.flatnonzero(examples.values):
        before = (log.users() == log.users()[target]) & (times_us < times_us[target])
        state = InterestState.prior(model)
        state = update(model, state, log.events.take(before), examples.marks[before])
        expected.append(query(model, state, times_us[target]))
    forward = Forward(weights, batch)
    np.testing.assert_allclose(forward.queries, expected, atol=1e-4)

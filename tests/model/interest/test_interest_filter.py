import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.model import records
from app.model.interest import reference
from app.model.interest.filter import InterestState, query, update, update_each
from app.model.interest.parameters import MARKS, PRIOR_VARIANCE, SLOWEST, InterestModel
from app.model.interest.trajectory import project_items, project_state, trajectory
from app.model.log import Events, Log

SECOND = 1_000_000
YEAR = 365 * 86_400 * SECOND


def events_of(items, times_us):
    items, times_us = np.asarray(items, np.int64), np.asarray(times_us, np.int64)
    return Events.of(items, times_us, np.full(len(items), np.nan), np.ones(len(items)))


def history(size=30):
    rng = np.random.default_rng(1)
    gaps = rng.choice([0, 0, 1, SECOND, 4 * SECOND, 5000 * SECOND, YEAR, 200 * YEAR], size)
    return events_of(rng.integers(1, 20, size), gaps.cumsum() - YEAR), rng.integers(0, MARKS, size)


def state_after(model, events, marks):
    return update(model, InterestState.prior(model), events, marks)


def dense_posterior(model, events, marks, f):
    """The interest at every event given all of them, from one joint Gaussian."""
    gaps = np.diff(events.time_us)
    steps = np.where(gaps > 0, model.process_noise[reference.gap_bin(gaps), f], 0)
    prior = np.cumsum([PRIOR_VARIANCE, *steps.tolist()])
    covariance = np.minimum.outer(prior, prior)
    gain = covariance @ np.linalg.inv(covariance + np.diag(model.observation_noise[marks, f]))
    observed = reference.observation(model, events.item, marks)
    return gain @ observed, np.diag(covariance - gain @ covariance)


def test_the_reference_equals_a_dense_gaussian(model):
    events, marks = history()
    for seen, posterior in enumerate(reference.filtered(model, events, marks), 1):
        for f in range(model.filters):
            means, variances = dense_posterior(model, events.take(slice(seen)), marks[:seen], f)
            assert_allclose(posterior.means[f], means[-1], atol=1e-6)
            assert_allclose(posterior.variances[f], variances[-1], atol=1e-6)


@pytest.mark.parametrize("gap_us", [-SECOND, 0, 1, 4 * SECOND, YEAR, 900 * YEAR])
def test_the_kernels_equal_the_reference(model, gap_us):
    events, marks = history()
    state = state_after(model, events, marks)
    *_, expected = reference.filtered(model, events, marks)
    assert_allclose(state.means, expected.means, atol=1e-5)
    assert_allclose(state.variances, expected.variances, rtol=1e-5)
    at_us = state.time_us + gap_us
    expected_query = reference.query(model, expected.means, gap_us)
    assert_allclose(query(model, state, at_us), expected_query, atol=1e-4)


def test_one_event_at_a_time_gives_the_same_bytes(model):
    events, marks = history()
    data = InterestState.prior(model).to_bytes()
    for n in range(events.size):
        one = slice(n, n + 1)
        state = InterestState.from_bytes(model, data)
        data = update(model, state, events.take(one), marks[one]).to_bytes()
    assert data == state_after(model, events, marks).to_bytes()


def test_simultaneous_events_have_no_order(model):
    events, marks = history()
    order = np.lexsort((-np.arange(events.size), events.time_us))
    swapped = state_after(model, events.take(order), marks[order])
    assert_allclose(swapped.means, state_after(model, events, marks).means, atol=1e-5)


def test_unknown_items_change_nothing(model):
    state = state_after(model, *history())
    unknown = events_of([0, 20, 10**12, -1], [state.time_us + YEAR] * 4)
    assert update(model, state, unknown, np.zeros(4, np.int64)).to_bytes() == state.to_bytes()
    assert not project_items(model, unknown.item).any()


@pytest.mark.parametrize("marks", [[MARKS], [-1], [0, 0]])
def test_bad_marks_are_refused(model, marks):
    with pytest.raises(ValueError, match="mark"):
        state_after(model, events_of([1], [0]), np.array(marks))


def test_an_untrained_model_does_nothing():
    model = records.from_bytes(InterestModel, records.to_bytes(InterestModel.none()))
    events, marks = history()
    state = update(model, InterestState.from_bytes(model, b""), events, marks)
    assert not model.is_trained
    assert state.to_bytes() == b""
    assert (model.embeddings @ query(model, state, 0) + model.biases).shape == (0,)
    assert trajectory(model, events, marks).smoothed_means.shape == (0, 0)
    assert project_state(model, state)[0].shape == (0,)
    assert project_items(model, events.item).shape == (events.size, 0)


def test_the_trajectory_equals_a_dense_gaussian(model):
    events, marks = history()
    path = trajectory(model, events, marks)
    means, variances = dense_posterior(model, events, marks, SLOWEST)
    times_us, firsts = np.unique(events.time_us, return_index=True)
    assert path.time_us.tolist() == times_us.tolist()
    assert_allclose(path.smoothed_means, means[firsts] @ model.axes.T, atol=1e-5)
    assert_allclose(path.smoothed_variances[:, 0], variances[firsts], atol=1e-5)
    for row, time_us in enumerate(times_us):
        seen = events.time_us <= time_us
        mean, variance = project_state(model, state_after(model, events.take(seen), marks[seen]))
        assert_allclose(path.filtered_means[row], mean, atol=1e-5)
        assert_allclose(path.filtered_variances[row], variance, atol=1e-5)


def test_several_users_at_once_end_as_each_would_alone(model):
    events, marks = history()
    events.item[-1] = 10**6  # the last user has had no item that the model knows
    earlier = state_after(model, events.take(slice(5)), marks[:5]).to_bytes()
    log = Log(events.take(slice(5, None)), np.array([0, 10, 24, 25]))
    alone = [state_after(model, events.take(s), marks[s]) for s in (slice(15), slice(15, 29))]
    found = update_each(model, [earlier, b"", b""], log, marks[5:])
    assert found == [*(state.to_bytes() for state in alone), b""]

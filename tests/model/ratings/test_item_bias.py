from dataclasses import replace

import numpy as np
import pytest

from app.model.ratings import reference
from app.model.ratings.filter import filter_log, prior_states
from app.model.ratings.item_bias import (
    WINDOW,
    Evidence,
    filtered_evidence,
    moves_by_sums,
    plain_evidence,
)
from app.model.ratings.item_dynamics import ItemDynamics, Paths, Rates
from app.model.ratings.parameters import RatingModel
from app.model.ratings.predictor import Predictor
from app.model.ratings.votes import MAX_VOTES
from tests.model.ratings import worlds
from tests.model.ratings.worlds import history, log_of


@pytest.fixture
def model():
    return worlds.served_model(np.random.default_rng(0))


def evidence_of(model, *histories):
    log = log_of(*histories)
    forecasts = filter_log(model, log, prior_states(model, log.user_count))
    return filtered_evidence(model, log.events, forecasts)


def tracked(model, item, value, precision):
    sums = np.array([[precision.sum()], [precision @ value]])
    return [part.item() for part in moves_by_sums(model, np.array([item]), *sums)]


def test_two_sums_are_a_scalar_kalman_filter(model):
    value, precision = np.array([1.0, 1.8, -0.3]), np.array([0.5, 2.0, 1.0])
    bias, variance = model.items.means[2, -1], model.items.variances[2, -1]
    state = reference.Gaussian(np.array([bias]), np.array([[variance + model.item_drift]]))
    for y, weight in zip(model.scale.standardise(value), precision, strict=True):
        state = reference.condition(state, reference.Observation(np.eye(1), y[None], 1 / weight))

    wanted = [state.mean.item() - bias, state.covariance.item() - variance]
    assert tracked(model, 2, value, precision) == pytest.approx(wanted)


def test_without_evidence_a_bias_stays_and_its_variance_grows(model):
    assert tracked(model, 2, worlds.NONE, worlds.NONE) == pytest.approx([0, model.item_drift])


def test_many_users_ratings_reveal_a_new_items_bias(model):
    newcomers = [history(item=[1000], days=0, rating=1.4)] * 3000
    shift, _ = tracked(model, 1000, *evidence_of(model, *newcomers))
    assert model.scale.restore(model.items.means[-1, -1] + shift) == pytest.approx(1.4, abs=0.03)


def test_a_lenient_users_praise_is_no_evidence_for_the_item(model):
    model = replace(model, items=model.items._replace(means=np.zeros_like(model.items.means)))
    lenient, harsh = (
        evidence_of(model, history(item=[0] * 30 + [1], days=0, rating=[usual] * 30 + [1.5])).value
        for usual in (1.5, -1.5)
    )
    assert lenient[-1] == pytest.approx(model.scale.mean, abs=0.1)
    assert harsh[-1] > 3


def test_one_absurd_and_heavy_rating_moves_a_bias_little(model):
    events = history(item=[2], days=0, rating=1e9)
    events.weight[:] = 1e9
    assert 0 < tracked(model, 2, *evidence_of(model, events))[0] < 0.3


def test_removing_ratings_that_training_saw_undoes_them_and_adds_no_certainty(model):
    shift, widening = tracked(model, 2, np.array([2.0]), np.array([-1000.0]))
    assert -3 < shift < 0
    assert widening >= -model.items.variances[2, -1] / 2


def test_before_training_ratings_count_at_face_value():
    events = history(item=0, days=0, rating=[4, np.nan, 2])
    events.weight[-1] = 1e9
    model = RatingModel.untrained()
    for value, precision in plain_evidence(model, events), evidence_of(model, events):
        assert value.tolist() == [4, 0, 2]
        assert precision.tolist() == [1, 0, MAX_VOTES]


def moving(model):
    """Trained up to day 0."""
    paths, zeros = Paths(np.zeros(1, np.int64), worlds.NONE, worlds.NONE), np.zeros(worlds.ITEMS)
    return replace(model, item_dynamics=ItemDynamics(Rates(1e-4, 1e-3), paths, zeros, zeros, 4.0))


def bias_after(model, days, value, precision):
    """Of item 2, with the evidence given one at a time."""
    predictor = Predictor(model, np.zeros((2, 0)), model.scale)
    for day, *evidence in zip(days, value, precision, strict=True):
        predictor.add(history(item=[2], days=day, rating=0), Evidence(*np.c_[evidence]))
    return model.scale.restore(predictor.biases(np.array([2]))).item()


@pytest.mark.parametrize("size", [20, 3 * WINDOW])
def test_the_order_of_arrival_and_of_removal_does_not_matter(model, size):
    rng = np.random.default_rng(0)
    days = rng.integers(-size // 4, size, size)  # some are equal, and some older than training
    added = np.array([days, rng.normal(days > size / 2), rng.uniform(1, 3, size)])
    changes = np.hstack([added, added[:, : size // 4] * [[1], [1], [-1]]])
    one, other = (bias_after(moving(model), *rng.permutation(changes, axis=1)) for _ in range(2))
    assert one == pytest.approx(other, abs=1e-9)
    never_added = bias_after(moving(model), *added[:, size // 4 :])
    assert one == pytest.approx(never_added, abs=1e-9 if size < WINDOW else 0.03)


@pytest.mark.parametrize(("before", "after"), [(50, 10), (3 * WINDOW, 10), (WINDOW, 2 * WINDOW)])
def test_heavy_tails_do_not_hide_a_collapse(model, before, after):
    value = np.repeat([1.0, -1.5], [before, after])
    days, precision = 1 + np.arange(len(value)) / 2, np.full(len(value), 3.0)
    assert bias_after(moving(model), days, value, precision) == pytest.approx(-1.5, abs=0.15)


def test_one_outlier_is_no_collapse_however_long_the_gap_before_it(model):
    days, value = np.append(1 + np.arange(50), 300), np.append(np.ones(50), -4)
    assert bias_after(moving(model), days, value, np.full(51, 4.0)) == pytest.approx(1, abs=0.2)

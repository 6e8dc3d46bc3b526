import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from app.model.interest.adam import Adam
from app.model.interest.filter import InterestState, query, update
from app.model.interest.fit import expected_seconds, fit_interest, top_up
from app.model.interest.gradient import Rows
from app.model.interest.parameters import InterestModel
from app.model.log import Events, Log
from app.model.records import leaves

USERS, LENGTH, ITEMS, CUT_US = 1200, 12, 60, 10_000_000
MARKS = np.random.default_rng(1).integers(2, size=USERS * LENGTH)
VALUES = np.ones(USERS * LENGTH)


def log_of(items):
    """A row of items a user, a second apart."""
    times_us = np.tile(np.arange(LENGTH) * 1_000_000, USERS)
    events = Events.of(items.ravel(), times_us, VALUES * np.nan, VALUES)
    return Log(events, np.arange(USERS + 1) * LENGTH)


def walks():
    """The next item is 1 further on after mark 0, and 7 after mark 1. Counts cannot tell which."""
    steps = np.where(MARKS == 0, 1, 7).reshape(USERS, LENGTH)
    firsts = np.random.default_rng(2).integers(ITEMS, size=(USERS, 1))
    return (firsts + steps.cumsum(axis=1) - steps) % ITEMS


def options(**changes):
    usual = {"item_count": ITEMS + 5, "budget_s": np.inf, "threads": 2, "seed": 0}
    return usual | {"progress": lambda share: None} | changes


def fit(items, start=None, cut_us=CUT_US, **changes):
    return fit_interest(
        log_of(items), MARKS, VALUES, cut_us=cut_us, start=start, **options(**changes)
    )


def accuracy(model, items, users=range(100)):
    """How often a user's last item scores highest of those that they have not had."""
    log, hits = log_of(items), []
    for user in users:
        past, marks = log.history(user).take(slice(-1)), MARKS.reshape(USERS, LENGTH)[user, :-1]
        state = update(model, InterestState.prior(model), past, marks)
        scores = model.embeddings @ query(model, state, state.time_us + 1_000_000) + model.biases
        if items[user, -1] not in past.item:
            scores[past.item] = -np.inf
            hits.append(scores.argmax() == items[user, -1])
    return np.mean(hits)


def are_equal(one, other):
    return all(
        np.array_equal(a, b) for (_, a), (_, b) in zip(leaves(one), leaves(other), strict=True)
    )


@pytest.fixture(scope="module", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module")
def shares():
    return []


@pytest.fixture(scope="module")
def first(shares):
    return fit(walks(), progress=shares.append)


def test_it_learns_what_counts_cannot(first, shares):
    assert accuracy(first.final, walks()) > 0.9
    assert first.validation["interest_gain"] > 0.2
    assert first.final.known.tolist() == [True] * ITEMS + [False] * 5
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_the_head_depends_on_the_seed_and_the_early_events_alone(first):
    items = walks()
    items[:100, -2:] = ITEMS
    other = fit(items)
    assert are_equal(other.head, first.head)
    assert other.final.known[ITEMS]


def test_it_stops_early_on_random_events_and_does_not_try_them_again():
    items, shares = np.random.default_rng(0).integers(ITEMS, size=(USERS, LENGTH)), []
    result = fit(items, progress=shares.append)
    assert not result.head.is_trained
    assert not result.final.is_trained
    assert shares[-2] < 0.3

    shares.clear()
    later = fit(items, result.head, cut_us=CUT_US + 1, progress=shares.append)
    assert shares == [1]
    assert are_equal(later.head, result.head)


@pytest.mark.parametrize(
    ("events", "newest_us"), [(7000, CUT_US), (12_000, CUT_US // 2)], ids=["grown", "turned over"]
)
def test_a_dropped_filter_is_tried_again_once_a_third_of_the_log_is_new(events, newest_us):
    dropped = InterestModel.none()._replace(events=events, newest_us=newest_us)
    assert "interest_gain" in fit(walks(), dropped, budget_s=0.01).validation


@pytest.mark.parametrize("changes", [{"cut_us": 0}, {"cut_us": 2**62}, {"budget_s": 0}])
def test_without_a_head_a_tail_or_a_budget_there_is_no_model(changes):
    assert not fit(walks(), **changes).final.is_trained


def test_a_warm_run_is_short_and_takes_new_items(first, shares):
    items, steps = walks(), []
    items[-10:, 0] = ITEMS + 20
    warm = fit(items, first.head, item_count=ITEMS + 21, progress=steps.append)
    assert len(steps) <= len(shares) / 5
    assert accuracy(warm.final, walks()) > 0.9
    assert warm.head.known[ITEMS + 20]


def test_a_start_that_has_seen_the_tail_is_not_used(first):
    assert are_equal(fit(walks(), first.final).head, first.head)


def test_half_the_budget_buys_half_the_steps(first, shares):
    half_s, steps = expected_seconds(log_of(walks()), np.inf, 2) / 2, []
    assert fit(walks(), budget_s=half_s, progress=steps.append).final.is_trained
    assert len(steps) == pytest.approx(len(shares) / 2, abs=3)
    assert expected_seconds(log_of(walks()), half_s, 2) == pytest.approx(half_s, rel=0.02)


def test_a_top_up_learns_a_new_item_and_keeps_the_rest(first):
    items = walks()
    items[-200:, -1] = ITEMS
    log, before = log_of(items), first.final.embeddings.copy()
    model = top_up(first.final, log, MARKS, VALUES, since_us=11_000_000, **options())
    assert model.known[ITEMS]
    assert accuracy(model, items) > 0.9
    np.testing.assert_array_equal(first.final.embeddings, before)
    assert top_up(model, log, MARKS, VALUES, since_us=12_000_000, **options()) is model


def test_adam_sums_a_rows_gradients_and_leaves_other_rows_alone():
    matrix = np.ones((3, 2), np.float32)
    parts = [Rows(np.array([1]), np.array([slopes], np.float32)) for slopes in ([3, 1], [-1, -2])]
    Adam(matrix, decay=0.5).step(parts, rate=0.1)
    # A first step is the rate against the gradient's sign, after decay.
    np.testing.assert_allclose(matrix, [[1, 1], [0.85, 1.05], [1, 1]], rtol=1e-4)

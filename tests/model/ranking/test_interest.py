import numpy as np
import pytest

from app.model.ranking import Interest, Ranker, absorb
from app.model.ranking.interest import HABIT_KEPT, HISTORY_KEPT, REMEMBERED
from tests.model.ranking.worlds import random_events, ranker_of, two_groups

# Events and items: from none to more than are remembered, with old ones coming back.
SIZES = [(0, 1), (1, 1), (60, 10), (400, 150), (2500, REMEMBERED + 100)]


def plain_interest(ranker, history):
    vectors, items, details = ranker.affinity.vectors, {}, {}
    summed = np.zeros(vectors.shape[1] + 1)
    visits = np.unique(history.time_us, return_inverse=True)[1] + 1
    columns = (history.item, history.time_us, visits, *ranker.scales.pulls(history))
    for item, time_us, visit, strength, liking in zip(*columns, strict=True):
        *_, count, habit, last_visit, first_visit = details.pop(item, (0, 0, 0, visit))
        pull = strength * liking
        habit *= HABIT_KEPT ** (visit - last_visit)
        details[item] = (strength, liking, count + pull, habit + pull, visit, first_visit)
        if len(details) > REMEMBERED:
            del details[next(iter(details))]
        items.pop(item, None)
        items[item] = time_us
        if item < len(vectors):
            summed *= HISTORY_KEPT ** min(strength, 1)
            summed += np.append(pull * vectors[item], strength)
    rows = np.reshape(list(details.values()), (-1, 6))
    return list(items), [items[item] for item in details], rows, summed


@pytest.mark.parametrize(("size", "items"), SIZES)
def test_absorb_matches_its_plain_statement(size, items):
    ranker, history = ranker_of(two_groups), random_events(np.random.default_rng(0), size, items)
    found = absorb(ranker, Interest.empty(ranker), history)
    for part, expected in zip(found, plain_interest(ranker, history), strict=True):
        np.testing.assert_allclose(part, expected, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(("size", "items"), SIZES)
@pytest.mark.parametrize("cuts", [1, 20, 5000])
def test_any_split_of_a_history_gives_the_same_bytes(size, items, cuts):
    random = np.random.default_rng(cuts)
    ranker, history = ranker_of(two_groups), random_events(random, size, items)
    stored = Interest.empty(ranker).to_bytes()
    for part in np.split(np.arange(size), np.unique(random.integers(size + 1, size=cuts))):
        stored = absorb(ranker, Interest.from_bytes(ranker, stored), history.take(part)).to_bytes()
    assert stored == absorb(ranker, Interest.empty(ranker), history).to_bytes()


@pytest.mark.parametrize(("size", "items"), SIZES)
@pytest.mark.parametrize("trained", [False, True])
def test_bytes_give_back_the_interest(size, items, trained):
    ranker = ranker_of(two_groups) if trained else Ranker.untrained()
    history = random_events(np.random.default_rng(0), size, items)
    interest = absorb(ranker, Interest.empty(ranker), history)
    for back, part in zip(Interest.from_bytes(ranker, interest.to_bytes()), interest, strict=True):
        np.testing.assert_array_equal(back, part, strict=True)


def test_absorb_leaves_the_old_state_as_it_was():
    ranker, history = ranker_of(two_groups), random_events(np.random.default_rng(0), 50, 10)
    old = absorb(ranker, Interest.empty(ranker), history.take(slice(25)))
    before = old.to_bytes()
    absorb(ranker, old, history.take(slice(25, None)))
    assert old.to_bytes() == before

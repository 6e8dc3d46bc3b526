import numpy as np
import pytest

from app.model.history import ENTRY, HABIT_DECAY, PROFILE_DECAY, REMEMBERED, UserHistory
from app.model.ranking.ranker import Ranker
from tests.model.ranking.worlds import random_events, ranker_of, two_groups

# Events and items: from none to more than are remembered, with old ones coming back.
SIZES = [(0, 1), (1, 1), (60, 10), (400, 150), (2500, REMEMBERED + 100)]


def plain_history(ranker, history):
    vectors, items, details = ranker.items.embeddings, {}, {}
    summed = np.zeros(vectors.shape[1] + 1)
    visits = np.unique(history.time_us, return_inverse=True)[1] + 1
    columns = (history.item, history.time_us, visits, *ranker.scales.strength_and_liking(history))
    for item, time_us, visit, strength, liking in zip(*columns, strict=True):
        *_, count, habit, last_visit, first_visit = details.pop(item, (0, 0, 0, visit))
        weight = strength * liking
        habit *= HABIT_DECAY ** (visit - last_visit)
        details[item] = (strength, liking, count + weight, habit + weight, visit, first_visit)
        if len(details) > REMEMBERED:
            del details[next(iter(details))]
        items.pop(item, None)
        items[item] = time_us
        if item < len(vectors):
            summed *= PROFILE_DECAY ** min(strength, 1)
            summed += np.append(weight * vectors[item], strength)
    rows = np.reshape([(items[item], *row) for item, row in details.items()], (-1, 7))
    return list(items), rows, summed


@pytest.mark.parametrize(("size", "items"), SIZES)
def test_a_history_matches_its_plain_statement(size, items):
    ranker, history = ranker_of(two_groups), random_events(np.random.default_rng(0), size, items)
    found = ranker.history_after(ranker.empty_history(), history)
    entries = np.column_stack([found.entries[name] for name in ENTRY.names[:7]])
    for part, expected in zip(
        found._replace(entries=entries), plain_history(ranker, history), strict=True
    ):
        np.testing.assert_allclose(part, expected, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(("size", "items"), SIZES)
@pytest.mark.parametrize("cuts", [1, 20, 5000])
def test_any_split_of_a_history_gives_the_same_bytes(size, items, cuts):
    random = np.random.default_rng(cuts)
    ranker, history = ranker_of(two_groups), random_events(random, size, items)
    stored = ranker.empty_history().to_bytes()
    for part in np.split(np.arange(size), np.unique(random.integers(size + 1, size=cuts))):
        stored = ranker.history_after(UserHistory.from_bytes(stored), history.take(part)).to_bytes()
    assert stored == ranker.history_after(ranker.empty_history(), history).to_bytes()


@pytest.mark.parametrize(("size", "items"), SIZES)
@pytest.mark.parametrize("trained", [False, True])
def test_bytes_give_back_the_state(size, items, trained):
    ranker = ranker_of(two_groups) if trained else Ranker.untrained()
    history = random_events(np.random.default_rng(0), size, items)
    state = ranker.history_after(ranker.empty_history(), history)
    for back, part in zip(UserHistory.from_bytes(state.to_bytes()), state, strict=True):
        np.testing.assert_array_equal(back, part, strict=True)


def test_more_events_leave_the_old_state_as_it_was():
    ranker, history = ranker_of(two_groups), random_events(np.random.default_rng(0), 50, 10)
    old = ranker.history_after(ranker.empty_history(), history.take(slice(25)))
    before = old.to_bytes()
    ranker.history_after(old, history.take(slice(25, None)))
    assert old.to_bytes() == before

import numpy as np
import pytest

from app.model.history import (
    ENTRY,
    HABIT_DECAY,
    PROFILE_DECAY,
    REMEMBERED,
    UserHistory,
    count_votes,
    latest_rating,
)
from app.model.log import Events, Log
from app.model.ranking.ranker import Ranker
from app.model.ratings.filter import NEVER_US
from app.model.votes import PARTNERS, SITTING_US
from tests.model.ranking.worlds import random_events, ranker_of, summary, two_groups

# Events and items: from none to more than are remembered, with old ones coming back.
SIZES = [(0, 1), (1, 1), (60, 10), (400, 150), (2500, REMEMBERED + 100)]


def plain_history(ranker, history):
    vectors, items, details = ranker.items.embeddings, {}, {}
    summed = np.zeros(vectors.shape[1] + 1)
    visits = np.unique(history.time_us, return_inverse=True)[1] + 1
    columns = (history.item, history.time_us, visits, *ranker.scales.weigh(history)[:2])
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
    found = summary(ranker, history)
    entries = np.column_stack([found.entries[name] for name in ENTRY.names[:7]])
    for part, expected in zip(
        found._replace(entries=entries)[:3], plain_history(ranker, history), strict=True
    ):
        np.testing.assert_allclose(part, expected, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(("size", "items"), SIZES)
@pytest.mark.parametrize("cuts", [1, 20, 5000])
def test_any_split_of_a_history_gives_the_same_bytes(size, items, cuts):
    random = np.random.default_rng(cuts)
    ranker, history = ranker_of(two_groups), random_events(random, size, items)
    stored = ranker.empty_history().to_bytes()
    for part in np.split(np.arange(size), np.unique(random.integers(size + 1, size=cuts))):
        stored = summary(ranker, history.take(part), UserHistory.from_bytes(stored)).to_bytes()
    assert stored == summary(ranker, history).to_bytes()


@pytest.mark.parametrize(("size", "items"), SIZES)
@pytest.mark.parametrize("trained", [False, True])
def test_bytes_give_back_the_state(size, items, trained):
    ranker = ranker_of(two_groups) if trained else Ranker.untrained()
    history = random_events(np.random.default_rng(0), size, items)
    state = summary(ranker, history)
    state = state._replace(interest=b"odd")
    back = UserHistory.from_bytes(state.to_bytes())
    for name in ENTRY.names:
        np.testing.assert_array_equal(back.entries[name], state.entries[name], strict=True)
    np.testing.assert_equal(back._replace(entries=None), state._replace(entries=None))


def test_more_events_leave_the_old_state_as_it_was():
    ranker, history = ranker_of(two_groups), random_events(np.random.default_rng(0), 50, 10)
    old = summary(ranker, history.take(slice(25)))
    before = old.to_bytes()
    summary(ranker, history.take(slice(25, None)), old)
    assert old.to_bytes() == before


def plain_votes(history, e):
    """The times of the earlier events with the item, and the partners."""
    same = np.flatnonzero(history.item[:e] == history.item[e])
    previous_us = history.time_us[same].max(initial=NEVER_US)
    of_type_us = previous_us if history.type[e] in history.type[same] else NEVER_US
    latest = {}
    for n in reversed(range(e)):
        if history.item[n] != history.item[e]:
            in_sitting = history.time_us[e] - history.time_us[n] <= SITTING_US
            latest.setdefault(history.item[n], (in_sitting, history.type[n] == history.type[e]))
    return previous_us, of_type_us, [(item, *links) for item, links in latest.items()][:PARTNERS]


def test_votes_match_their_plain_statement_by_either_way_of_counting():
    ranker, history = Ranker.untrained(), random_events(np.random.default_rng(0), 120, 30)
    head, rest = history.take(slice(40)), history.take(slice(40, None))
    _, appended = ranker.history_after(summary(ranker, head), rest, voting=80)
    log = Log.from_columns(np.zeros(120), history)
    np.testing.assert_equal(count_votes(log, ranker.scales, np.arange(120) >= 40), appended)
    for n, (*times_us, partners) in enumerate(zip(*appended, strict=True)):
        named = partners[partners["vote"] > 0][["item", "same_sitting", "same_type"]].tolist()
        *plain_times_us, plain_partners = plain_votes(history, 40 + n)
        assert times_us == plain_times_us
        assert named == [each for each in plain_partners if each[0] in {p[0] for p in named}]
        assert len(named) >= len(plain_partners) - 1  # a tiny weight can round to no vote


def test_a_late_event_has_no_first_vote_if_a_later_one_had_it():
    history = random_events(np.random.default_rng(0), 50, 1)
    log, is_late = Log.from_columns(np.zeros(50), history), np.arange(50) == 0
    assert count_votes(log, Ranker.untrained().scales, is_late).previous_us == history.time_us[-1]


def test_a_rating_is_read_from_the_bytes_though_one_number_may_span_two_others():
    """Item 256 and then item 0 hold the bytes of item 1."""
    items = np.array([2, *range(1000, 1000 + REMEMBERED), 1, 256, 0, 768, 1024 * 64])
    ratings = np.where(items == 0, np.nan, items % 7)
    events = Events.of(items, np.arange(len(items)), ratings, np.ones(len(items)))
    ranker = Ranker.untrained()
    stored = ranker.history_after(ranker.empty_history(), events)[0].to_bytes()
    found = [latest_rating(stored, item) for item in (1, 256, 0, 2, 3)]
    np.testing.assert_equal(found, [1, 256 % 7, np.nan, np.inf, None])

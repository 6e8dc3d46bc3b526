from itertools import product

import numpy as np
import pytest

from app.model.content.terms import ItemTerms
from app.model.items import cooccurrence, ease, embeddings, neighbours, stickiness
from app.model.items.cooccurrence import SEQUENCE
from app.model.items.learned import LearnedItems
from app.model.log import Log
from app.model.ranking.ranker import Ranker
from app.model.scales import Scales
from tests.model.ranking.worlds import ITEMS, Served, events, random_events, shoppers, two_groups


def random_log(size, users, items):
    random = np.random.default_rng(0)
    return Log.from_columns(random.integers(users, size=size), random_events(random, size, items))


def plain_counts(log, vote, item_count):
    """Each person's closest meeting with each pair, summed over people."""
    item, user = log.events.item, log.users()
    closest = np.zeros((log.user_count, item_count, item_count, 2))
    for e, apart in product(range(log.size), range(-cooccurrence.WINDOW, cooccurrence.WINDOW + 1)):
        other = e + apart
        if 0 <= other < log.size and user[other] == user[e] and item[other] != item[e]:
            kept = np.array([0.6, 0.9]) ** abs(apart) * [1 if apart > 0 else 0.5, 1]
            pair = closest[user[e], item[e], item[other]]
            np.maximum(pair, vote[e] * vote[other] * kept, out=pair)
    return closest.sum(axis=0)


def test_each_item_keeps_its_closest_neighbours_and_a_person_counts_once():
    log = random_log(700, 8, 200)
    vote = np.random.default_rng(1).uniform(0.05, 1.25, log.size).astype(np.float32)
    found, expected = cooccurrence.count_sequences(log, vote, 202), plain_counts(log, vote, 202)
    first = np.unique(1000 * log.users() + log.events.item, return_index=True)[1]
    people = np.bincount(log.events.item[first], vote[first], 202)
    np.testing.assert_allclose(found.people, people, rtol=1e-5)
    assert {0, SEQUENCE.neighbours} < set(np.diff(found.starts))
    for item, row in enumerate(expected):
        part = slice(*found.starts[item : item + 2])
        closeness = row.sum(axis=1) / np.sqrt(people + cooccurrence.SHRINKAGE)
        closest = np.argsort(-closeness)[: SEQUENCE.neighbours]
        assert sorted(found.items[part]) == sorted(closest[row[closest, 1] > 0])
        np.testing.assert_allclose(found.counts[part], row[found.items[part]], rtol=1e-5)


def dense(table, item_count):
    found = np.zeros((item_count, item_count, 2))
    for item in range(item_count):
        one = np.array([item]), np.ones((1, 2), np.float32)
        others, counts = table.around(*one, own_power=0, other_power=0)
        found[item, others] = counts
    return found


def test_counts_that_follow_events_equal_a_retrains_and_can_be_taken_back():
    """Histories are shorter than an event's partners, and without repeats."""
    random = np.random.default_rng(0)
    item = np.concatenate([random.permutation(40)[:10] for _ in range(30)])
    log = Log.from_columns(np.arange(300) // 10, events(item, random.permutation(300)))
    served = Served(Ranker.untrained(), log.where(np.zeros(300, bool)), 40)
    served.follow(log, np.ones(300, bool))
    expected = plain_counts(log, np.ones(300), 40)
    np.testing.assert_allclose(dense(served.items.neighbours, 40), expected, atol=1e-5)

    served.follow(log, is_erased := log.users() < 12, sign=-1.0)
    expected = plain_counts(log.where(~is_erased), np.ones(300), 40)
    np.testing.assert_allclose(dense(served.items.neighbours, 40), expected, atol=1e-5)


def test_a_frequent_pair_outlasts_any_number_of_rare_ones_in_a_table_of_fixed_size():
    others = np.where(np.arange(3000) % 20 == 19, 1, 2 + np.arange(3000))
    pairs = np.column_stack([np.zeros(3000), others]).ravel()
    log = Log.from_columns(np.arange(6000) // 2, events(pairs, np.arange(6000)))
    served = Served(Ranker.untrained(), log.where(np.zeros(6000, bool)), 3002)
    served.follow(log, np.ones(6000, bool))
    one = np.array([0]), np.ones((1, 2), np.float32)
    found, counts = served.items.neighbours.around(*one, own_power=0, other_power=0)
    assert len(found) == neighbours.PLACES
    assert found[counts[:, 1].argmax()] == 1
    assert counts[:, 1].max() > 0.9 * 0.9 * 150


def test_ease_is_a_ridge_regression_of_each_item_on_the_others(monkeypatch):
    monkeypatch.setattr(ease, "LOW_PASS", 0)
    had = embeddings.who_had_what(shoppers(), np.ones(shoppers().size, np.float32), ITEMS)
    model, x = ease.Ease.learn(had, np.random.default_rng(0)), had.toarray().astype(float)
    own = np.flatnonzero(x[0]).astype(np.int32)
    scores = model.scores(own, x[0, own].astype(np.float32), ITEMS)
    for item in np.flatnonzero(np.count_nonzero(x, axis=0) > 1)[::10]:
        others = x * (np.arange(ITEMS) != item) * (np.count_nonzero(x, axis=0) > 1)
        weighted = others.T * np.sqrt(x.sum() / len(x) / x.sum(axis=1))
        gram = weighted @ others + ease.RIDGE * had.nnz / len(x) * np.eye(ITEMS)
        expected = others[0] @ np.linalg.solve(gram, weighted @ x[:, item])
        assert scores[item] == pytest.approx(expected, abs=1e-4)


def test_equally_close_neighbours_fill_the_list_and_no_more():
    pairs = np.column_stack([np.zeros(300), np.arange(1, 301)]).ravel()
    log = Log.from_columns(np.arange(600) // 2, events(pairs, np.arange(600)))
    found = cooccurrence.count_sequences(log, np.ones(600, np.float32), 301)
    assert np.diff(found.starts).tolist() == [SEQUENCE.neighbours] + [1] * 300


@pytest.mark.parametrize(
    ("log", "tolerance"), [(random_log(200, 20, 50), 1e-3), (two_groups(), 0.03)]
)
def test_embeddings_have_the_cosines_of_a_dense_truncated_svd(log, tolerance):
    count, scales = log.events.item.max() + 1, Scales.measure(log, {})
    strength, liking, _ = scales.weigh(log.events)
    dense = np.zeros((log.user_count, count))
    np.add.at(dense, (log.users(), log.events.item), np.minimum(strength, 1) * liking)
    dense = np.minimum(dense, 1.25)
    dense /= np.sqrt(
        np.outer(dense.sum(1) + embeddings.SHRINKAGE, dense.sum(0) + embeddings.SHRINKAGE)
    )
    _, values, right = np.linalg.svd(dense, full_matrices=False)
    exact = (right.T * values)[:, : embeddings.DIMENSIONS]
    exact /= np.maximum(np.linalg.norm(exact, axis=1, keepdims=True), 1e-9)
    found = LearnedItems.learn(
        log, scales, ItemTerms.blank(count), np.random.default_rng(0)
    ).embeddings
    assert np.abs(found @ found.T - exact @ exact.T).mean() < tolerance


def test_stickiness_matches_its_plain_statement():
    log = random_log(400, 30, 25)
    returns, expected = np.zeros((2, 26))
    for history in map(log.history, range(log.user_count)):
        items, first, times = np.unique(history.item, return_index=True, return_counts=True)
        later = (np.unique(history.time_us) > history.time_us[first, None]).sum(axis=1)
        chances = later**stickiness.RETURNS_POWER
        returns[items] += times - 1
        expected[items] += (times - 1).sum() * chances / chances.sum()
    ratio = (returns + stickiness.PRIOR_RETURNS) / (expected + stickiness.PRIOR_RETURNS)
    np.testing.assert_allclose(stickiness.measure_stickiness(log, 26), np.log(ratio), atol=1e-6)


def test_staples_are_stickier_than_items_tried_once():
    found = stickiness.measure_stickiness(shoppers(), ITEMS)
    assert found[:40].min() > found[40:].max()

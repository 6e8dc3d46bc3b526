from itertools import product

import numpy as np
import pytest

from app.model.items import cooccurrence, embeddings, stickiness
from app.model.items.learned import LearnedItems
from app.model.log import Log
from app.model.scales import Scales
from tests.model.ranking.worlds import ITEMS, events, random_events, shoppers, two_groups


def random_log(size, users, items):
    random = np.random.default_rng(0)
    return Log.from_columns(random.integers(users, size=size), random_events(random, size, items))


def plain_closeness(log, weight, item_count):
    total, item, user = np.zeros((item_count, item_count, 2)), log.events.item, log.users()
    for e, apart in product(range(log.size), range(-cooccurrence.WINDOW, cooccurrence.WINDOW + 1)):
        other = e + apart
        if 0 <= other < log.size and user[other] == user[e] and item[other] != item[e]:
            kept = np.array([cooccurrence.AFTER_DECAY, cooccurrence.AROUND_DECAY]) ** abs(apart)
            kept[0] *= 1 if apart > 0 else cooccurrence.BEFORE_SHARE
            total[item[e], item[other]] += weight[e] * weight[other] * kept
    root = np.sqrt(np.bincount(item, weight, item_count) + cooccurrence.SHRINKAGE)
    return total / np.outer(root, root)[:, :, None]


def test_each_item_keeps_its_closest_neighbours():
    log = random_log(700, 8, 200)
    weight = np.random.default_rng(1).uniform(0.05, 1.25, log.size).astype(np.float32)
    found, expected = (
        cooccurrence.count_cooccurrence(log, weight, 202),
        plain_closeness(log, weight, 202),
    )
    assert {0, cooccurrence.NEIGHBOURS} < set(np.diff(found.starts))
    for item, row in enumerate(expected):
        part = slice(*found.starts[item : item + 2])
        closest = np.argsort(-row.sum(axis=1))[: cooccurrence.NEIGHBOURS]
        assert sorted(found.items[part]) == sorted(closest[row[closest, 1] > 0])
        np.testing.assert_allclose(found.closeness[part], row[found.items[part]], rtol=1e-5)


def test_equally_close_neighbours_fill_the_list_and_no_more():
    pairs = np.column_stack([np.zeros(300), np.arange(1, 301)]).ravel()
    log = Log.from_columns(np.arange(600) // 2, events(pairs, np.arange(600)))
    found = cooccurrence.count_cooccurrence(log, np.ones(600, np.float32), 301)
    assert np.diff(found.starts).tolist() == [cooccurrence.NEIGHBOURS] + [1] * 300


@pytest.mark.parametrize(
    ("log", "tolerance"), [(random_log(200, 20, 50), 1e-3), (two_groups(), 0.03)]
)
def test_embeddings_have_the_cosines_of_a_dense_truncated_svd(log, tolerance):
    count, scales = log.events.item.max() + 1, Scales.measure(log)
    strength, liking = scales.strength_and_liking(log.events)
    dense = np.zeros((log.user_count, count))
    np.add.at(dense, (log.users(), log.events.item), np.minimum(strength, 1) * liking)
    dense = np.minimum(dense, 1.25)
    dense /= np.sqrt(
        np.outer(dense.sum(1) + embeddings.SHRINKAGE, dense.sum(0) + embeddings.SHRINKAGE)
    )
    _, values, right = np.linalg.svd(dense, full_matrices=False)
    exact = (right.T * values)[:, : embeddings.DIMENSIONS]
    exact /= np.maximum(np.linalg.norm(exact, axis=1, keepdims=True), 1e-9)
    found = LearnedItems.learn(log, scales, count, np.random.default_rng(0)).embeddings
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

import numpy as np

from app.model.log import Events
from app.model.ranking.shown import Shown, item_biases
from app.model.scales import Scales


def shown_lists(users, lists, taken):
    count, width = lists.shape
    events = Events.of(
        lists[np.arange(count), taken], np.arange(count), np.full(count, np.nan), np.ones(count)
    )
    return Shown(
        users,
        np.arange(count),
        np.zeros(count, bool),
        np.full(count, width),
        lists.ravel().astype(np.int32),
        events,
        width * np.arange(count) + taken,
    )


def simulated(appeal, count=4000):
    """The site tends to put low numbers first, and attention falls as 1 / position."""
    random = np.random.default_rng(0)
    lists = np.argsort(np.arange(len(appeal)) + random.normal(0, 4, (count, len(appeal))))[:, :8]
    pull = appeal[lists] - np.log(np.arange(1, 9))
    return lists, np.argmax(pull + random.gumbel(size=pull.shape), axis=1)


def test_biases_recover_appeal_and_not_position():
    appeal = np.tile([-0.5, 0.5], 6)
    lists, taken = simulated(appeal)
    found = item_biases(shown_lists(np.arange(len(lists)), lists, taken), Scales.default(), 13)
    np.testing.assert_allclose(found[:12] - found[:12].mean(), appeal, atol=0.25)
    assert found[12] == 0
    assert (
        np.count_nonzero(lists[np.arange(len(lists)), taken] == 0) > 1000 / 3
    )  # though it is poor


def test_one_more_user_moves_a_bias_little_however_many_lists_they_have():
    lists, taken = simulated(np.zeros(12), count=200)
    honest = shown_lists(np.arange(200), lists, taken)
    vandal = shown_lists(np.zeros(5000, int), np.tile(np.arange(8), (5000, 1)), np.full(5000, 7))
    before, after = (
        item_biases(each, Scales.default(), 12)
        for each in (honest, Shown.join([honest, vandal], [200, 1]))
    )
    assert (before - after)[:7].max() < 0.1
    assert not item_biases(vandal, Scales.default(), 12).any()

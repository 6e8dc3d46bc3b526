import numpy as np
import pytest

from app.model.ranking import Interest, absorb, count_trends, peers, personal
from app.model.ranking.interest import (
    COUNT,
    FIRST_VISIT,
    HABIT,
    HABIT_KEPT,
    LIKING,
    STRENGTH,
    VISIT,
)
from app.model.ranking.signals import AGE, MEDIUM, POPULARITY
from app.model.ranking.trends import LiveTrends
from tests.model.ranking.worlds import ITEMS, random_events, ranker_of, shoppers

EVERY = np.arange(ITEMS + 20)
"""Including some items that the ranker does not know."""


def plain_attention(interest):
    time_us, details = (part[::-1][: personal.RECENT] for part in interest[1:3])
    strength = details[:, STRENGTH].astype(float)
    places = np.minimum(strength, 1)
    newer, beside = (
        (c(time_us, time_us[:, None]) @ places)[:, None] for c in (np.greater, np.equal)
    )
    kept = personal.KEPT
    weight = strength[:, None] * kept**newer * (1 - kept**beside) / (1 - kept) / beside
    return weight * details[:, LIKING, None] / (weight.sum(axis=0) + 1)


class User:
    def __init__(self, size):
        self.ranker = ranker = ranker_of(shoppers)
        history = random_events(np.random.default_rng(size), size, len(EVERY))
        self.interest = absorb(ranker, Interest.empty(ranker), history)
        self.at_us = int(history.time_us[-1]) + 10**10
        trends = LiveTrends(ranker.scales, count_trends(ranker, shoppers().events, ITEMS))
        self.found = personal.describe(ranker, trends, self.interest, self.at_us, True)
        self.trend, self.attention = trends.signals(EVERY), plain_attention(self.interest)
        self.latest = self.interest.items[::-1]
        self.recent = self.latest[: personal.RECENT]


@pytest.fixture(params=[1, 12, 300])
def user(request):
    return User(request.param)


def test_profiles_are_averages_of_vectors(user):
    vectors, history = (
        np.pad(user.ranker.affinity.vectors, ((0, 20), (0, 0))),
        user.interest.history,
    )
    expected = [*(user.attention.T @ vectors[user.recent]), history[:-1] / (history[-1] + 1)]
    np.testing.assert_allclose(user.found.profiles, expected, atol=1e-5)


def test_near_signals_are_averages_of_closeness(user):
    starts, items, closeness = user.ranker.affinity.neighbours
    dense = np.zeros((len(EVERY), len(EVERY), 2))
    dense[np.repeat(np.arange(ITEMS), np.diff(starts)), items] = closeness
    expected = np.einsum("kc,kic->ic", user.attention, dense[user.recent]) * personal.NEAR_GAIN
    found = np.zeros_like(expected)
    np.add.at(found, user.found.items, user.found.near)
    np.testing.assert_allclose(found, np.log1p(expected), atol=1e-5)
    np.testing.assert_allclose(user.found.usual_near, found[:ITEMS].mean(axis=0), atol=1e-5)


def test_peer_signals_are_densities_over_levels(user):
    levels = (user.trend[list(peers.TRAITS)] * np.float32(peers.LEVELS_PER_UNIT)).astype(int)
    apart = np.abs(levels[:, None, :] - levels[:, user.recent, None])
    expected = np.log1p(user.attention.T @ peers.SPREAD**apart / peers.FLOOR).reshape(4, -1)
    found = np.empty((4, len(EVERY)), np.float32)
    peers.look_up(user.found.peers, user.trend, found)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_repeat_signals_match_their_plain_statement(user):
    details, trend = user.interest.details[::-1].T, user.trend[:, user.latest]
    count, visits = np.log(details[COUNT] + 0.1), details[VISIT, 0]
    missed = visits - details[VISIT]
    wait = (user.at_us - user.interest.last_us[::-1]) / user.ranker.scales.usual_gap_us
    expected = np.broadcast_arrays(
        1,
        count,
        np.log(visits),
        np.sqrt(details[HABIT] * HABIT_KEPT**missed),
        1 / (1 + 4 * wait),
        trend[MEDIUM],
        trend[POPULARITY],
        user.found.near[: len(count), 1],
        np.pad(user.ranker.affinity.stickiness, (0, 20))[user.latest],
        np.log1p(missed),
        trend[AGE],
        count * (trend[MEDIUM] - trend[POPULARITY]),
        np.log1p(visits - details[FIRST_VISIT]),
    )
    np.testing.assert_array_equal(user.found.items[: len(count)], user.latest)
    np.testing.assert_allclose(user.found.own.T, expected, atol=1e-5)


@pytest.mark.parametrize("at_us", [-(10**17), 10**12, 10**17])
def test_a_situation_is_a_blend_at_any_time(user, at_us):
    shares = personal.situation(user.ranker, user.interest, at_us)
    assert shares.min() >= 0
    assert shares.sum() == pytest.approx(1)

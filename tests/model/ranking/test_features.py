"""Each group of features, against its plain statement."""

import numpy as np
import pytest

from app.model.features import popularity_match
from app.model.features.context import DECAYS, GAINS, RECENT
from app.model.features.registry import FEATURES
from app.model.history import HABIT_DECAY
from app.model.items.cooccurrence import SHRINKAGE
from app.model.items.trends import AGE, MEDIUM, POPULARITY
from app.model.ranking.scoring import FeatureMatrix
from app.model.ranking.segments import segment_shares
from tests.model.ranking.worlds import ITEMS, Served, random_events, shoppers

EVERY = np.arange(ITEMS + 20)
"""Including some items that the ranker does not know."""
DISLIKE_BELOW = 2.5


def plain_attention(entries):
    entries = entries[::-1][:RECENT]
    time_us, strength = entries["last_us"], entries["strength"].astype(float)
    places = np.minimum(strength, 1)
    newer, beside = (
        (c(time_us, time_us[:, None]) @ places)[:, None] for c in (np.greater, np.equal)
    )
    weight = strength[:, None] * DECAYS**newer * (1 - DECAYS**beside) / (1 - DECAYS) / beside
    liking = np.where(entries["rating"] < DISLIKE_BELOW, 0, entries["liking"])
    return weight * liking[:, None] / (weight.sum(axis=0) + 1)


class User:
    def __init__(self, size):
        self.served = served = Served.of(shoppers)
        served.items.grow(len(EVERY) + 1)
        served.items.dislike_below = DISLIKE_BELOW
        self.events = random_events(np.random.default_rng(size), size, len(EVERY))
        self.at_us = int(self.events.time_us[-1]) + 10**10
        context = served.context(self.events, self.at_us, repeat=True)
        self.learned, self.history = served.ranker.items, context.history
        names = [feature.name for feature in FEATURES]
        self._found = dict(zip(names, FeatureMatrix(context).at(EVERY), strict=True))
        self.trend = served.items.trends.describe(EVERY)
        self.attention = plain_attention(self.history.entries)
        self.latest = self.history.items[::-1]
        self.recent = self.latest[:RECENT]

    def features(self, *names):
        return np.array([self._found[name] for name in names])


@pytest.fixture(params=[1, 12, 300])
def user(request):
    return User(request.param)


def test_no_two_features_share_a_name_and_defaults_lie_within_bounds():
    assert len({feature.name for feature in FEATURES}) == len(FEATURES)
    assert all(feature.floor <= feature.default <= feature.ceiling for feature in FEATURES)


def test_embedding_features_are_products_with_averages(user):
    vectors, profile = np.pad(user.learned.embeddings, ((0, 20), (0, 0))), user.history.profile
    averages = [*(user.attention.T @ vectors[user.recent]), profile[:-1] / (profile[-1] + 1)]
    found = user.features("like_latest", "like_recent", "like_history")
    np.testing.assert_allclose(found, averages @ vectors.T, atol=1e-5)


def plain_cooccurrence(user):
    table = user.learned.cooccurrence
    dense = np.zeros((len(EVERY), len(EVERY), 2))
    dense[np.repeat(np.arange(ITEMS), np.diff(table.starts)), table.items] = table.counts
    root = np.sqrt(np.pad(table.people, (0, 20)) + SHRINKAGE)
    dense /= np.outer(root, root)[:, :, None]
    return np.log1p(np.einsum("kc,kic->ic", user.attention, dense[user.recent]) * GAINS).T


def test_cooccurrence_features_are_averages_of_closeness(user):
    expected = plain_cooccurrence(user)
    expected[:, user.served.items.is_learned[EVERY] == 0] += expected[:, :ITEMS].mean(1)[:, None]
    np.testing.assert_allclose(user.features("after_latest", "near_recent"), expected, atol=1e-5)


def test_popularity_and_age_match_by_densities_over_levels(user):
    match = popularity_match
    levels = (user.trend[[POPULARITY, AGE]] * np.float32(match.LEVELS_PER_UNIT)).astype(int)
    apart = np.abs(levels[:, None, :] - levels[:, user.recent, None])
    expected = np.log1p(user.attention.T @ match.SMOOTHING**apart / match.FLOOR).reshape(4, -1)
    found = user.features(*(feature.name for feature in match.FEATURES))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_repeat_features_match_their_plain_statement(user):
    entries, trend = user.history.entries[::-1], user.trend[:, user.latest]
    count, visits = np.log(entries["count"] + 0.1), entries["last_visit"][0]
    missed = visits - entries["last_visit"]
    wait = (user.at_us - entries["last_us"]) / user.served.ranker.scales.usual_gap_us
    expected = {
        "repeat": 1,
        "repeat_count": count,
        "repeat_visits": np.log(visits),
        "repeat_habit": np.sqrt(entries["habit"] * HABIT_DECAY**missed),
        "repeat_just_now": 1 / (1 + 4 * wait),
        "repeat_trend": trend[MEDIUM],
        "repeat_popularity": trend[POPULARITY],
        "repeat_near": plain_cooccurrence(user)[1, user.latest],
        "repeat_stickiness": np.pad(user.learned.stickiness, (0, 20))[user.latest],
        "repeat_missed": np.log1p(missed),
        "repeat_age": trend[AGE],
        "repeat_count_trend": count * (trend[MEDIUM] - trend[POPULARITY]),
        "repeat_chances": np.log1p(visits - entries["first_visit"]),
        "repeat_latest": missed == 0,
        "repeat_disliked": entries["rating"] == 1,
    }
    for name, values in expected.items():
        whole = np.zeros(len(EVERY))
        whole[user.latest] = values * (name == "repeat_disliked" or entries["rating"] != 1)
        np.testing.assert_allclose(user.features(name)[0], whole, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("at_us", [-(10**17), 10**12, 10**17])
def test_a_user_is_a_blend_of_segments_at_any_time(user, at_us):
    shares = segment_shares(user.served.context(user.events, at_us))
    assert shares.min() >= 0
    assert shares.sum() == pytest.approx(1)

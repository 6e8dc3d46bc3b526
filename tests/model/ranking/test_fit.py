from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.special import logsumexp

from app.model import records
from app.model.content.terms import ItemTerms
from app.model.features.registry import FEATURES
from app.model.items.learned import LearnedItems
from app.model.log import Log
from app.model.ranking import choices, training_set
from app.model.ranking.ranker import Ranker
from app.model.ranking.scoring import FeatureMatrix
from app.model.ranking.segments import SEGMENTS
from app.model.ranking.training_set import Replay
from app.model.ranking.weights import Weights
from tests.model.ranking.worlds import (
    DAY_US,
    END_US,
    ITEMS,
    Served,
    events,
    fit,
    ranker_of,
    shoppers,
    tail_of,
    two_groups,
)


class Case:
    """A log's tail, for a ranker that has never seen some of its items."""

    def __init__(self, world):
        random = np.random.default_rng(0)
        self.log, ranker = world(), ranker_of(world)
        known = self.log.where(self.log.events.item % 10 != 3)
        self.ranker = replace(
            ranker, items=LearnedItems.learn(known, ranker.scales, ItemTerms.blank(ITEMS), random)
        )
        tastes = random.standard_normal((self.log.size, 3), np.float32)
        self.tail = tail_of(self.log, cut_us=90 * DAY_US)._replace(
            rating_terms=random.normal(0, 0.3, (ITEMS, 4)), tastes=tastes
        )
        whole_visits = replace(self.ranker, scales=ranker.scales._replace(basket_share=0.0))
        self.replay = Replay(whole_visits, self.tail, random)

    def scores(self, context):
        return FeatureMatrix(context).scores(self.ranker.weights.of_user(context))[:-1]


@pytest.fixture(scope="module", params=[two_groups, shoppers])
def case(request):
    return Case(request.param)


def test_the_fit_sees_the_scores_that_would_have_been_served(case):
    log = case.log
    for visit in islice(case.replay, 0, None, 5):
        context, at_us = visit.context, visit.context.at_us
        before = log.where(log.events.time_us < at_us)
        is_news = before.events.time_us >= 90 * DAY_US
        served = Served(case.ranker, before.where(~is_news), terms=case.tail.rating_terms)
        served.follow(before, is_news)
        served.items.trends.refresh()
        own = log.history(log.users()[np.argmax(log.events.time_us == at_us)])
        history = own.take(own.time_us < at_us) if len(context.history.items) else None
        context.items.trends.refresh()
        wanted = served.scores(history, at_us, repeat=True, taste=context.taste)
        np.testing.assert_allclose(case.scores(context), wanted, atol=1e-4)


def test_candidates_stand_for_the_whole_catalogue(case, monkeypatch):
    monkeypatch.setattr(choices, "CANDIDATES", 40)
    found, random = choices.Choices.blank(len(case.replay)), np.random.default_rng(0)
    for row, visit in enumerate(case.replay):
        found.write(row, visit, case.ranker.weights.matrix, random.random())
    sampled = logsumexp(found.scores(case.ranker.weights.matrix) + found.log_count, axis=1)
    errors = sampled - [logsumexp(case.scores(visit.context)) for visit in case.replay]
    assert abs(errors.mean()) < 0.02
    assert errors.std() < 0.1


def test_the_chosen_are_what_the_visit_liked(case):
    all_events = case.log.events
    liked = all_events.take(~(all_events.rating < np.mean(all_events.rating)))
    assert len(case.replay) == len(np.unique(liked.time_us[liked.time_us >= 90 * DAY_US]))
    for visit in case.replay:
        assert set(visit.liked) == set(liked.item[liked.time_us == visit.context.at_us])


def test_an_items_features_give_its_score_in_the_list(case):
    for visit in islice(case.replay, 20):
        weights = case.ranker.weights.of_user(visit.context)
        each = weights @ FeatureMatrix(visit.context).at(np.arange(ITEMS))
        np.testing.assert_allclose(each, case.scores(visit.context), atol=1e-4)


def test_one_busy_user_is_a_small_part_of_the_choices():
    busy = Log.from_columns(np.zeros(5000), events(7, 95 * DAY_US + np.arange(5000)))
    tail = tail_of(Log.join([two_groups(), busy]), cut_us=70 * DAY_US)._replace(max_visits=500)
    replay = Replay(ranker_of(two_groups), tail, np.random.default_rng(0))
    is_busy, importance = zip(
        *((0 <= v.context.at_us - 95 * DAY_US < 5000, v.importance) for v in replay), strict=True
    )
    assert len(replay) == pytest.approx(500, rel=0.15)
    assert 0 < np.average(is_busy, weights=importance) < 0.3


def test_some_baskets_are_also_fitted_from_their_first_items_to_the_rest():
    log, ranker = shoppers(), ranker_of(shoppers)
    replay, completed = Replay(ranker, tail_of(log), np.random.default_rng(0)), 0
    for visit in replay:
        history, at_us = visit.context.history, visit.context.at_us
        shown = history.items[history.entries["last_us"] == at_us]
        basket = log.events.item[log.events.time_us == at_us]
        assert sorted([*shown, *visit.liked]) == sorted(basket)
        completed += len(shown) > 0
    assert 0.1 < completed / len(replay) < 0.4


def test_a_log_without_times_holds_out_a_fifth_of_each_user():
    log = Log.from_columns(np.repeat([0, 1, 2], [10, 20, 1]), events(np.arange(31), 5))
    assert np.flatnonzero(training_set.hold_out(log, 5)).tolist() == [8, 9, 26, 27, 28, 29]


TINY = {
    "one": ([0], events(0, 5, 4)),
    "four": ([0, 0, 1, 1], events([0, 1, 0, 2], [1, 2, 3, 4], [5, 3, 4, 4])),
    "at one time": ([0, 0, 1, 1], events([0, 1, 0, 2], 7, [5, 3, 4, 4])),
    "equal ratings": ([0, 0, 1, 1], events([0, 1, 1, 0], [1, 2, 3, 4], 5)),
    "one pair": ([0] * 9, events(0, np.arange(9))),
    "strangers": (range(9), events([0, 1, 0, 2, 0, 1, 0, 0, 0], np.arange(9))),
    "a disliked tail": ([0, 1, 2, 0], events([0, 0, 1, 2], [1, 2, 3, 4], [5, 5, 5, -5])),
    "before 1970": ([0, 0, 1, 1], events([0, 1, 2, 0], -DAY_US * np.arange(4, 0, -1))),
}


@pytest.mark.parametrize(("user", "news"), TINY.values(), ids=TINY)
def test_a_tiny_log_gives_a_finite_and_sensible_ranker(user, news):
    log = Log.from_columns(np.array(user), news)
    ranker, validation = fit(log, 4)
    assert all(np.isfinite(array).all() for _, array in records.leaves(ranker))
    assert np.isfinite(list(validation.values())).all()
    served = Served(ranker, log, 4)
    assert np.isfinite(served.scores(news, repeat=True)).all()
    scores = served.scores()
    assert scores[0] > scores[3]  # the most taken up, and one that nobody has


def test_a_fit_depends_only_on_its_input_and_reports_its_progress():
    shares = []
    again = fit(shoppers(), progress=shares.append).ranker
    np.testing.assert_equal(dict(records.leaves(again)), dict(records.leaves(ranker_of(shoppers))))
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert (again.weights.matrix >= [feature.floor for feature in FEATURES]).all()


def test_weights_go_by_name_and_a_feature_that_a_model_lacks_has_none():
    stored = {"near_recent": np.full(len(SEGMENTS), 2.0), "age": np.full(len(SEGMENTS), -1.0)}
    shares = Weights.default().average_shares
    weighed = {name: w for name, w in Weights(stored, shares).summary().items() if w}
    assert weighed == pytest.approx({"age": -1, "near_recent": 2})
    with pytest.raises(records.FormatError, match="unknown features: gone"):
        Weights({"gone": stored["age"]}, shares)


def test_the_scale_and_sign_of_ratings_and_the_unit_of_time_and_weight_change_nothing():
    """Times are whole hours, since a sitting is half an hour in any log."""
    item, time_us, rating, weight, _ = two_groups().events
    time_us = time_us - time_us % (DAY_US // 24)
    log = Log(events(item, time_us, rating, weight), two_groups().starts)
    other = Log(events(item, 8 * time_us, 4 * rating - 30, 64 * weight), log.starts)
    scores = Served(fit(other).ranker, other).scores(other.history(0), 8 * END_US)
    np.testing.assert_allclose(
        scores, Served(fit(log).ranker, log).scores(log.history(0)), atol=1e-3
    )


@pytest.mark.parametrize("trained", [False, True])
def test_a_ranker_is_a_record(trained):
    ranker = ranker_of(shoppers) if trained else Ranker.untrained()
    back, history = records.from_bytes(Ranker, records.to_bytes(ranker)), shoppers().history(0)
    assert back.weights.summary() == ranker.weights.summary()
    np.testing.assert_array_equal(
        Served(back, shoppers()).scores(history, repeat=True),
        Served(ranker, shoppers()).scores(history, repeat=True),
    )

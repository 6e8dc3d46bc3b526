"""What a user of the lists can count on."""

import numpy as np
import pytest

from app.model.log import Log
from app.model.ranking.ranker import Ranker
from app.model.ranking.scoring import FeatureMatrix
from tests.model.ranking.worlds import (
    DAY_US,
    END_US,
    ITEMS,
    Served,
    events,
    fit,
    ranker_of,
    shoppers,
    staples,
    two_groups,
)

TEN_YEARS_US = 3653 * DAY_US
JUST_NOW_US = END_US - np.array([3, 2, 1])


@pytest.fixture
def served():
    return Served.of(two_groups)


def lead_of_even_items(scores):
    return scores[10:ITEMS:2].mean() - scores[11:ITEMS:2].mean()


def test_newcomers_who_rate_three_items_oppositely_get_different_tops_at_once(served):
    even = served.top(events([0, 1, 2], JUST_NOW_US, [5, 1, 5]))
    odd = served.top(events([0, 1, 2], JUST_NOW_US, [1, 5, 1]))
    assert (even[:5] % 2 == 0).all()
    assert (odd[:5] % 2 == 1).all()


def test_a_new_item_with_a_burst_of_good_ratings_is_recommended_before_a_retrain(served):
    served.items.grow(ITEMS + 2)
    assert ITEMS not in served.top()
    served.tell(events(ITEMS, END_US + np.arange(30) * 60_000_000, 5))
    assert ITEMS in served.top()
    assert ITEMS in served.top(two_groups().history(0))


def test_a_burst_of_bad_ratings_is_not_a_trend(served):
    served.tell(events(ITEMS, END_US + np.arange(30) * 60_000_000, 1))
    assert ITEMS not in served.top()


def test_a_low_rating_does_not_draw_the_list_as_a_high_one_does(served):
    low, high = (
        lead_of_even_items(served.scores(events([0, 2, 4], JUST_NOW_US, rating)))
        for rating in (1, 5)
    )
    assert high > 1
    assert low < high / 4


def test_a_user_back_after_ten_years_still_gets_a_personal_list(served):
    served.tell(events(5, END_US + TEN_YEARS_US, 4))
    for user in (0, 1):
        top = served.top(two_groups().history(user), END_US + TEN_YEARS_US)
        assert np.mean(top % 2 == user) >= 0.9


@pytest.mark.parametrize("item", [ITEMS - 1, ITEMS], ids=["rare", "new"])
def test_one_event_after_a_long_silence_is_not_all_of_the_trend(served, item):
    before = served.top()
    served.tell(events(item, END_US + TEN_YEARS_US, 5))
    after = served.top(at_us=END_US + TEN_YEARS_US)
    assert item not in after
    assert len(set(before) & set(after)) >= 8


def test_a_huge_weight_counts_as_one_person(served):
    crowd = Served.of(two_groups)
    crowd.tell(events([ITEMS - 1] * 2, END_US, 5))
    before = served.scores()[-1]
    served.tell(events(ITEMS - 1, END_US, 5, 1e6))
    assert before < served.scores()[-1] < crowd.scores()[-1]


@pytest.mark.parametrize("weight", [1e-6, 1e6])
@pytest.mark.parametrize("rating", [-1e6, 1e6])
def test_extreme_events_leave_scores_moderate(served, weight, rating):
    history = events([0, 2, 0], JUST_NOW_US, rating, weight)
    served.tell(history)
    assert np.ptp(served.scores(history, repeat=True)) < 30


def test_events_taken_back_leave_the_scores_as_they_were(served):
    served.items.grow(ITEMS + 2)
    newest_us = two_groups().events.time_us.max()
    news = events([3, ITEMS, 3], newest_us - np.array([0, 5, 9]) * DAY_US, [5, 4, 2], [1, 9, 0.1])
    before = served.scores()
    served.tell(news)
    assert served.scores()[ITEMS] > before[ITEMS]
    served.tell(news, -1.0)
    np.testing.assert_allclose(served.scores(), before, atol=1e-5)


def test_with_repeats_a_shopper_is_offered_their_staples():
    served = Served.of(shoppers)
    for user in range(10):
        history = shoppers().history(user)
        assert set(served.top(history, repeat=True)[:5]) == set(staples(user))


def test_an_untrained_ranker_lists_what_is_taken_up_most():
    served = Served(Ranker.untrained(), Log.from_columns(np.zeros(0), events([], 0)), 0)
    served.tell(events([2, 2, 2, 0, 3, 3], np.arange(6)))
    assert served.top().tolist() == [2, 3, 0, 1]


def test_growing_changes_no_score_and_an_item_without_events_comes_last(served):
    before = served.scores(two_groups().history(0))
    served.items.grow(5 * ITEMS)
    after = served.scores(two_groups().history(0))
    np.testing.assert_allclose(after[:ITEMS], before, atol=1e-5)
    assert len(after) + 1 == served.items.size == 5 * ITEMS
    assert after[ITEMS:].max() < np.median(before)


def test_a_user_may_have_items_that_the_scorer_has_not_heard_of(served):
    scores = served.scores(events([0, 2, 10**6], JUST_NOW_US, 5), repeat=True)
    assert len(scores) == ITEMS
    assert lead_of_even_items(scores) > 0.5


def test_similar_items_are_those_of_the_same_group(served):
    similarities = served.items.embeddings @ served.items.directions(np.array([0]))[0]
    assert similarities[0] == pytest.approx(1)
    assert (np.argsort(-similarities)[:10] % 2 == 0).all()
    served.items.grow(ITEMS + 8)
    assert not served.items.directions(np.array([ITEMS + 7])).any()


def test_an_items_audience_is_its_group(served):
    weights = served.ranker.weights.of_average_user()
    contexts = [served.context(two_groups().history(user)) for user in range(40)]
    scores = np.array([FeatureMatrix(each).scores(weights)[50] for each in contexts])
    assert (np.argsort(-scores)[:15] % 2 == 0).all()


def test_a_higher_predicted_rating_always_raises_the_score():
    served = Served(ranker_of(two_groups), two_groups(), terms=np.eye(ITEMS, 2) * [1, 0])
    plain = served.scores(taste=[0.0])
    served.items.rating_terms[1, -1] = 1
    raised = served.scores(taste=[1.0])
    assert np.flatnonzero(raised > plain + 1e-3).tolist() == [0, 1]


def test_where_only_trends_matter_the_list_is_what_is_trending():
    """Five new items a day, each taken up for two days by people who never return."""
    random = np.random.default_rng(0)
    time_us = np.sort(random.integers(40 * DAY_US, size=5000))
    item = 5 * (time_us // DAY_US) + random.integers(10, size=5000)
    log = Log.from_columns(np.arange(5000), events(item, time_us))
    served = Served(fit(log, 205).ranker, log, 205)
    assert set(served.top(at_us=40 * DAY_US)) == set(range(195, 205))

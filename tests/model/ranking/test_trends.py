import numpy as np
import pytest

from app.model import records
from app.model.history import count_votes
from app.model.items.trends import PRIOR, SURGE_PRIOR, Counted, LiveTrends, Trends, count_trends
from app.model.log import Log
from app.model.ranking.ranker import Ranker
from app.model.scales import Scales
from tests.model.ranking.worlds import DAY_US, events, random_events, ranker_of, two_groups

SCALES = Ranker.untrained().scales


def counted(log, scales=SCALES):
    """In order of time."""
    news, previous_us = log.events, count_votes(log, scales).previous_us
    found = Counted(news.item, news.time_us, previous_us, scales.weigh(news).vote)
    return found.take(np.argsort(news.time_us, kind="stable"))


def of_strangers(news, scales=SCALES):
    return counted(Log.from_columns(np.arange(news.size), news), scales)


def plain_trends(scales, news, item_count):
    """Sums, and each item's age, for strangers' events in order."""
    gaps = np.diff(news.time_us, append=news.time_us[-1]) / scales.half_lives_us[:, None]
    ages = np.cumsum(np.minimum(gaps, 1)[:, ::-1], axis=1)[:, ::-1]
    sums = [np.bincount(news.item, news.vote * 0.5**age, item_count) for age in [*ages, 0]]
    first = [np.argmax(news.item == item) for item in range(item_count)]
    return np.array(sums), ages[0, first]


@pytest.mark.parametrize("size", [1, 100, 3000])
def test_trends_and_their_features_match_their_plain_statement(size):
    random = np.random.default_rng(0)
    news = of_strangers(random_events(random, size, 30))
    sums, age = plain_trends(SCALES, news, 32)
    shuffled = count_trends(SCALES, news.take(random.permutation(size)), 32)
    np.testing.assert_allclose(shuffled.sums, sums, atol=1e-12)

    live = LiveTrends(SCALES, count_trends(SCALES, news.take(slice(1)), 32))
    live.add(news.take(slice(1, None)))
    logs = np.log1p(sums / PRIOR)
    expected = [
        *logs,
        np.log1p(logs[4]),
        logs[1] * sums[1] / (sums[4] + SURGE_PRIOR),
        np.log1p(age),
    ]
    np.testing.assert_allclose(live.describe(np.arange(32)), expected, atol=1e-5)


@pytest.mark.parametrize("gap_us", [0, 10**6, DAY_US // 10])
def test_one_person_counts_as_one_who_came_at_their_latest_time(gap_us):
    times_us = gap_us * np.arange(60)
    returning = Log.from_columns(np.zeros(60), events(0, times_us, weight=1e6))
    np.testing.assert_allclose(count_trends(SCALES, counted(returning), 1).sums, 1)


def test_a_late_event_counts_as_it_would_have_on_time():
    scales, news = ranker_of(two_groups).scales, two_groups().events
    late = events(130, 90 * DAY_US)
    live = LiveTrends(scales, count_trends(scales, of_strangers(news, scales), 131))
    live.add(of_strangers(late, scales))
    on_time = count_trends(scales, of_strangers(late.join([news, late]), scales), 131)
    np.testing.assert_allclose(live.sums, on_time.sums)
    np.testing.assert_allclose(live.born, on_time.born)


def test_taking_events_back_leaves_the_trends_of_the_others():
    scales = ranker_of(two_groups).scales
    everything = counted(two_groups(), scales)
    gone = (np.arange(len(everything.item)) % 7 == 0) & (everything.time_us < 99 * DAY_US)
    live = LiveTrends(scales, count_trends(scales, everything, 0))
    live.add(everything._replace(vote=-everything.vote).take(gone))
    np.testing.assert_allclose(live.sums, count_trends(scales, everything.take(~gone), 0).sums)


def test_an_item_taken_back_across_a_silence_leaves_nothing():
    news = of_strangers(events([0, 1], [0, 999 * DAY_US]))
    live = LiveTrends(SCALES, count_trends(SCALES, news, 2))
    live.add(news._replace(vote=-news.vote).take(slice(1)))
    assert not live.sums[:, 0].any()
    assert live.sums[:, 1].all()


def test_trends_are_a_record():
    trends = count_trends(SCALES, counted(two_groups()), 0)
    np.testing.assert_equal(records.from_bytes(Trends, records.to_bytes(trends)), trends)


def test_event_weights_follow_weight_and_rating_within_bounds():
    scales = Scales.default()._replace(rating_mean=3.0, rating_sd=2.0, usual_weight=10.0)
    strength, liking, _ = scales.weigh(events(0, 0, [np.nan, 2, -99, 99], [10, 40, 1e12, 1e-3]))
    np.testing.assert_allclose(strength, [1, 2.5, 5, 1.25e-4], rtol=1e-4)
    np.testing.assert_allclose(liking, [1, 0.75, 0.05, 1.25])


def test_one_absurd_rating_does_not_set_the_scale():
    rating = np.append(np.tile([2.0, 4.0], 100), 1e6)
    scales = Scales.measure(Log.from_columns(np.arange(201), events(0, 0, rating)), {})
    assert (scales.rating_mean, scales.rating_sd) == pytest.approx((3, 1), abs=0.05)

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from app.model import records
from app.model.log import Log
from app.model.ranking import Interest, Ranker, RatingTerms, Scorer, absorb, choices, count_trends
from app.model.ranking.affinity import learn_affinity
from app.model.ranking.signals import FLOORS
from tests.model.ranking.worlds import (
    DAY_US,
    END_US,
    ITEMS,
    Served,
    events,
    fit,
    ranker_of,
    shoppers,
    two_groups,
)


class Replay:
    """A log's tail as the fit sees it, and as a scorer would have served it."""

    def __init__(self, world):
        random = np.random.default_rng(0)
        self.log, ranker = world(), ranker_of(world)
        known = self.log.where(self.log.events.item % 10 != 3)
        self.ranker = replace(ranker, affinity=learn_affinity(known, ranker.scales, ITEMS, random))
        self.terms = RatingTerms(random.normal(0, 0.3, (ITEMS, 3)), random.normal(0, 0.3, ITEMS))
        self.tastes = random.standard_normal((self.log.size, 3), np.float32)
        self.tastes[self.log.starts[:-1]] = 0
        self.visits = choices.collect_choices(
            self.ranker,
            self.log,
            self.log.events.time_us >= 90 * DAY_US,
            item_count=ITEMS,
            terms=self.terms,
            tastes=self.tastes,
            random=random,
        )
        self.fitted = self.visits.choices.scores(self.ranker.weights)

    def before(self, choice):
        log, ranker, event = self.log, self.ranker, self.visits.event[choice]
        at_us = int(log.events.time_us[event])
        trends = count_trends(ranker, log.events.take(log.events.time_us < at_us), ITEMS)
        history = log.events.take(slice(log.starts[log.users()[event]], event))
        if self.visits.choices.situation[choice, 0] == 1:  # fitted as a newcomer
            return trends, Interest.empty(ranker), np.zeros(3), at_us
        interest = absorb(ranker, Interest.empty(ranker), history)
        return trends, interest, self.tastes[event].astype(float), at_us

    def served(self, choice):
        trends, *user = self.before(choice)
        return Scorer(self.ranker, trends, self.terms).scores(*user, True)


@pytest.fixture(scope="module", params=[two_groups, shoppers])
def replay(request):
    return Replay(request.param)


def test_the_fit_sees_the_scores_that_would_have_been_served(replay):
    for choice in range(0, len(replay.fitted), 5):
        served = replay.served(choice)[replay.visits.candidates[choice]]
        np.testing.assert_allclose(replay.fitted[choice], served, atol=1e-4)


def test_candidates_stand_for_the_whole_catalogue(replay):
    sampled = logsumexp(replay.fitted + replay.visits.choices.log_count, axis=1)[:60]
    errors = sampled - [logsumexp(replay.served(choice)) for choice in range(60)]
    assert abs(errors.mean()) < 0.02
    assert errors.std() < 0.1


def test_the_chosen_are_what_the_visit_liked(replay):
    log, visits = replay.log, replay.visits
    liked = log.events.take(~(log.events.rating < np.mean(log.events.rating)))
    assert len(visits.event) == len(np.unique(liked.time_us[liked.time_us >= 90 * DAY_US]))
    for event, candidates, chosen in zip(
        visits.event, visits.candidates, visits.choices.chosen, strict=True
    ):
        assert set(candidates[chosen > 0]) == set(
            liked.item[liked.time_us == log.events.time_us[event]]
        )


def test_one_items_score_is_its_score_in_the_list_under_the_same_weights(replay):
    trends, interest, taste, at_us = replay.before(0)
    ranker = replace(replay.ranker, weights=np.tile(replay.ranker.usual_weights, (5, 1)))
    scorer = Scorer(ranker, trends, replay.terms)
    each = [scorer.score_item(item, [interest], taste[None], at_us)[0] for item in range(ITEMS)]
    np.testing.assert_allclose(each, scorer.scores(interest, taste, at_us, False), atol=1e-4)


def test_one_busy_user_is_a_small_part_of_the_choices(monkeypatch):
    monkeypatch.setattr(choices, "MAX_CHOICES", 500)
    busy = Log.from_columns(np.zeros(5000), events(7, 95 * DAY_US + np.arange(5000)))
    log = Log.join([two_groups(), busy])
    visits = choices.collect_choices(
        ranker_of(two_groups),
        log,
        log.events.time_us >= 70 * DAY_US,
        item_count=ITEMS,
        terms=RatingTerms(np.zeros((0, 0)), np.zeros(0)),
        tastes=np.zeros((log.size, 0), np.float32),
        random=np.random.default_rng(0),
    )
    assert len(visits.event) == pytest.approx(500, rel=0.15)
    assert np.average(visits.event >= two_groups().size, weights=visits.choices.importance) < 0.3


TINY = {
    "none": ([], events([], 0)),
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
    if log.size:
        scores = served.scores()
        assert scores[0] > scores[3]  # the most taken up, and one that nobody has


def test_a_fit_depends_only_on_its_input_and_reports_its_progress():
    shares = []
    again = fit(shoppers(), progress=shares.append).ranker
    np.testing.assert_equal(dict(records.leaves(again)), dict(records.leaves(ranker_of(shoppers))))
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert (again.weights >= FLOORS).all()


def test_a_previous_ranker_does_not_change_where_the_fit_ends():
    warm, cold = fit(shoppers(), previous=ranker_of(two_groups)), fit(shoppers())
    assert warm.validation == pytest.approx(cold.validation, abs=1e-3)


def test_the_scale_and_sign_of_ratings_and_the_unit_of_time_and_weight_change_nothing():
    log = two_groups()
    item, time_us, rating, weight, _ = log.events
    other = Log(events(item, 8 * time_us, 4 * rating - 30, 64 * weight), log.starts)
    scores = Served(fit(other).ranker, other).scores(other.history(0), 8 * END_US)
    np.testing.assert_allclose(scores, Served.of(two_groups).scores(log.history(0)), atol=1e-3)


@pytest.mark.parametrize("trained", [False, True])
def test_a_ranker_is_a_record(trained):
    ranker = ranker_of(shoppers) if trained else Ranker.untrained()
    back, history = records.from_bytes(Ranker, records.to_bytes(ranker)), shoppers().history(0)
    assert back.weights_by_name() == ranker.weights_by_name()
    np.testing.assert_array_equal(
        Served(back, shoppers()).scores(history, repeat=True),
        Served(ranker, shoppers()).scores(history, repeat=True),
    )

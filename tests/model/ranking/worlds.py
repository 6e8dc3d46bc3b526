"""Small logs whose right answers anyone can see, and a ranker served from them."""

from functools import cache

import numpy as np

from app.model.content.terms import ItemTerms
from app.model.features.context import Context
from app.model.history import count_votes
from app.model.interest.parameters import InterestModel
from app.model.items.state import AllTrends, ItemState
from app.model.log import Events, Log
from app.model.ranking.fit import fit_ranker
from app.model.ranking.scoring import FeatureMatrix
from app.model.ranking.shown import Shown
from app.model.ranking.training_set import Catalogue, Tail
from app.model.ratings.parameters import Scale
from app.model.scales import Scales, dislike_threshold
from app.model.votes import Votes

DAY_US = 86_400_000_000
END_US = 100 * DAY_US
ITEMS = 120
"""Of `two_groups`: one group likes the even items and the other the odd ones."""


def events(item, time_us, rating=np.nan, weight=1.0, type=0):
    item, time_us, rating, weight, type = np.broadcast_arrays(
        np.atleast_1d(item), time_us, rating, weight, type
    )
    item, time_us, type = (column.astype(int) for column in (item, time_us, type))
    return Events(item, time_us, rating.astype(float), weight.astype(float), type)


def random_events(random, size, items):
    """With repeats, baskets, missing ratings, uneven weights and three types."""
    time_us = np.cumsum(random.integers(0, 2, size) * random.integers(1, DAY_US, size))
    rating = random.choice([np.nan, 1, 3, 5], size)
    weight, type = random.lognormal(0, 1, size), random.integers(3, size=size)
    return events(random.integers(items, size=size), time_us, rating, weight, type)


@cache
def two_groups():
    """Users mostly take up their group's items and rate them high, and rate the others low."""
    random = np.random.default_rng(0)
    user = np.repeat(np.arange(300), 16)
    appeal = np.where(np.arange(ITEMS) % 2 == np.arange(300)[:, None] % 2, 0, -2.0)
    appeal += random.gumbel(size=appeal.shape) - np.log(np.arange(ITEMS) + 20)
    item = np.argsort(-appeal, axis=1)[:, :16].ravel()
    rating = np.where(item % 2 == user % 2, 4.0, 1.0) + random.integers(2, size=len(user))
    return Log.from_columns(user, events(item, random.integers(END_US, size=len(user)), rating))


@cache
def shoppers():
    """Baskets without ratings. Each user has five staples, and tries other items once."""
    random = np.random.default_rng(0)
    rows = [
        (user, item, time_us)
        for user in range(100)
        for time_us in random.integers(END_US, size=8)
        for item in (*random.choice(staples(user), 3, replace=False), random.integers(40, ITEMS))
    ]
    user, item, time_us = np.array(rows).T
    return Log.from_columns(user, events(item, time_us))


def staples(user):
    return np.random.default_rng(user).choice(40, 5, replace=False)


def tail_of(log, item_count=ITEMS, cut_us=None):
    if cut_us is None:
        cut_us = int(np.quantile(log.events.time_us, 0.85)) if log.size else 0
    no_tastes = np.zeros((log.size, 0), np.float32)
    catalogue = Catalogue(ItemTerms.blank(item_count), np.zeros(item_count, np.int64))
    return Tail(log, log.events.time_us >= cut_us, catalogue, np.zeros((item_count, 1)), no_tastes)


def fit(log, item_count=ITEMS, progress=lambda share: None):
    tail, scales = tail_of(log, item_count), Scales.measure(log, {})
    return fit_ranker(
        tail, scales, Shown.none(), interest=InterestModel.none(), seed=0, progress=progress
    )


@cache
def ranker_of(world):
    return fit(world()).ranker


def summary(ranker, history, before=None):
    return ranker.history_after(before or ranker.empty_history(), history)[0]


class Served:
    def __init__(self, ranker, log, item_count=ITEMS, terms=None):
        terms = np.zeros((item_count, 1)) if terms is None else terms
        trends = AllTrends.of(log, ranker.scales, item_count)
        self.ranker, self.items = ranker, ItemState(ranker.scales, ranker.items, trends, terms)
        if len(ratings := log.rated().events.rating):
            self.items.dislike_below = dislike_threshold(Scale.measure(ratings))

    @classmethod
    def of(cls, world):
        return cls(ranker_of(world), world())

    def tell(self, news, sign=1.0):
        """Each event is of a stranger."""
        self.items.add(news, np.full(news.size, sign), Votes.first(news.size))

    def follow(self, log, is_news, sign=1.0):
        votes = count_votes(log, self.ranker.scales, is_news)
        order = np.argsort(log.events.time_us[is_news], kind="stable")
        news = log.events.take(is_news).take(order)
        self.items.add(news, np.full(news.size, sign), votes.take(order))

    def context(self, history=None, at_us=END_US, repeat=False, taste=()):
        history = events([], 0) if history is None else history
        state = summary(self.ranker, history)
        return Context(self.items, state, np.array(taste), at_us, repeat=repeat)

    def scores(self, *arguments, **options):
        """Less the last, which stands for an unknown item."""
        context = self.context(*arguments, **options)
        return FeatureMatrix(context).scores(self.ranker.weights.of_user(context))[:-1]

    def top(self, history=None, at_us=END_US, repeat=False):
        scores = self.scores(history, at_us, repeat)
        if history is not None and not repeat:
            scores[history.item] = -np.inf
        return np.argsort(-scores)[:10]

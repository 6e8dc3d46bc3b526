"""Small logs whose right answers anyone can see, and a ranker served from them."""

from functools import cache

import numpy as np

from app.model.features.context import Context
from app.model.items.state import ItemState
from app.model.items.trends import count_trends
from app.model.log import Events, Log
from app.model.ranking.fit import fit_ranker
from app.model.ranking.scoring import FeatureMatrix
from app.model.ranking.training_set import Tail

DAY_US = 86_400_000_000
END_US = 100 * DAY_US
ITEMS = 120
"""Of `two_groups`: one group likes the even items and the other the odd ones."""


def events(item, time_us, rating=np.nan, weight=1.0):
    item, time_us, rating, weight = np.broadcast_arrays(
        np.atleast_1d(item), time_us, rating, weight
    )
    return Events.of(
        item.astype(int), time_us.astype(int), rating.astype(float), weight.astype(float)
    )


def random_events(random, size, items):
    """With repeats, baskets, missing ratings and uneven weights."""
    time_us = np.cumsum(random.integers(0, 2, size) * random.integers(1, DAY_US, size))
    rating = random.choice([np.nan, 1, 3, 5], size)
    return events(random.integers(items, size=size), time_us, rating, random.lognormal(0, 1, size))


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
    return Tail(log, log.events.time_us >= cut_us, np.zeros((item_count, 1)), no_tastes)


def fit(log, item_count=ITEMS, progress=lambda share: None):
    return fit_ranker(tail_of(log, item_count), seed=0, progress=progress)


@cache
def ranker_of(world):
    return fit(world()).ranker


class Served:
    def __init__(self, ranker, log, item_count=ITEMS, terms=None):
        terms = np.zeros((item_count, 1)) if terms is None else terms
        trends = count_trends(ranker.scales, log.events, item_count)
        self.ranker, self.items = ranker, ItemState(ranker.scales, ranker.items, trends, terms)

    @classmethod
    def of(cls, world):
        return cls(ranker_of(world), world())

    def tell(self, news, sign=1.0):
        self.items.add(news, np.full(news.size, sign))

    def context(self, history=None, at_us=END_US, repeat=False, taste=()):
        history = events([], 0) if history is None else history
        state = self.ranker.history_after(self.ranker.empty_history(), history)
        return Context(self.items, state, np.array(taste), at_us, repeat=repeat)

    def scores(self, *arguments, **options):
        context = self.context(*arguments, **options)
        return FeatureMatrix(context).scores(self.ranker.weights.of_user(context))

    def top(self, history=None, at_us=END_US, repeat=False):
        scores = self.scores(history, at_us, repeat)
        if history is not None and not repeat:
            scores[history.item] = -np.inf
        return np.argsort(-scores)[:10]

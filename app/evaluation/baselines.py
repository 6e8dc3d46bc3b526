"""Simple baselines: the mean rating, and popular or trending items. Both learn online."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from app.domain.events import Event
from app.evaluation.protocol import LIST_LENGTH, Forecast, Visit, time_of
from app.model.ratings.filter import NEVER_US
from app.model.reranking.top import top

_MAX_DOUBLINGS = 500


class RunningMean:
    """Predicts the mean and standard deviation of all ratings so far (Welford's algorithm)."""

    def __init__(self) -> None:
        self._count, self._mean, self._squares = 0, 0.0, 0.0

    def train(self, history: list[Event]) -> None:
        self.tell(history)

    def tell(self, visit: Visit) -> None:
        for rating in (event.rating for event in visit if event.rating is not None):
            self._count += 1
            apart = rating - self._mean
            self._mean += apart / self._count
            self._squares += apart * (rating - self._mean)

    def predict(self, user_id: str, item_ids: list[str], at_us: int) -> Sequence[Forecast]:
        if not self._count:
            return []
        return [(self._mean, (self._squares / max(self._count, 1)) ** 0.5)] * len(item_ids)

    def offer(self, user_id: str, at_us: int, *, repeat: bool) -> None:
        return None


class Trending:
    """Ranks items by event count with exponential decay. An infinite half-life is popularity."""

    def __init__(self, half_life_us: float) -> None:
        self._half_life_us, self._origin_us = half_life_us, NEVER_US
        self._numbers: dict[str, int] = {}
        self._ids: list[str] = []
        self._counts = np.zeros(0)
        self._seen: defaultdict[str, list[int]] = defaultdict(list)

    def train(self, history: list[Event]) -> None:
        self.tell(history)

    def tell(self, visit: Visit) -> None:
        for event in visit:
            item = self._numbers.setdefault(event.item_id, len(self._ids))
            if item == len(self._ids):
                self._ids.append(event.item_id)
            if item == len(self._counts):
                self._counts = np.pad(self._counts, (0, item + 1))
            # New events count for more, instead of all the old ones for less.
            doublings = (time_of(event) - self._origin_us) / self._half_life_us
            if doublings > _MAX_DOUBLINGS:
                self._counts *= 0.5**doublings
                self._origin_us, doublings = time_of(event), 0.0
            self._counts[item] += 2**doublings
            self._seen[event.user_id].append(item)

    def predict(self, user_id: str, item_ids: list[str], at_us: int) -> None:
        return None

    def offer(self, user_id: str, at_us: int, *, repeat: bool) -> Sequence[str]:
        scores = np.log(self._counts[: len(self._ids)] + 1e-300)
        if not repeat:
            scores[self._seen[user_id]] = -np.inf
        return [self._ids[item] for item in top(scores, LIST_LENGTH, self._ids)[0]]

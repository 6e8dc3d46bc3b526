"""The replay protocol under which every accuracy figure of this project is measured.

Events are put in time order. The first 80% are history, which a system may train on once. The
rest is replayed visit by visit, a visit being one user's events with one timestamp. Before each
visit the system predicts its ratings and offers ten items; then it is told the visit.

A log without times has no order. A fifth of its pairs of user and item is held out instead, each
user's making one visit, and the system is never told them.
"""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import blake2b
from itertools import groupby
from statistics import fmean
from typing import NamedTuple, Protocol

from app.domain.events import Event
from app.model.ratings.calibration import Z_90

HISTORY_SHARE = 0.8
LIST_LENGTH = 10

Visit = list[Event]
Forecast = tuple[float, float | None]
"""A rating, and its standard deviation if the system has one."""


@dataclass(frozen=True)
class Split:
    """A log divided into a history to train on and the visits to score."""

    history: list[Event]
    visits: list[Visit]
    ratings: list[float]
    """The ratings of the first 80%, which set the range of predictions and what counts as a hit."""
    is_timed: bool = True
    types: frozenset[str] = frozenset()
    """If any are given, only events of these types are scored. The system is told all."""
    discovery: bool = False
    """Whether only items that are new to the user count as hits."""

    def from_the_start(self) -> "Split":
        """The same log with no history, so that every visit is scored."""
        return replace(self, history=[], visits=[*_visits(self.history), *self.visits])

    def events(self) -> Iterator[Event]:
        return (event for events in (self.history, *self.visits) for event in events)

    def scored(self, events: Iterable[Event]) -> list[Event]:
        return [event for event in events if not self.types or event.type in self.types]

    @cached_property
    def repeat(self) -> bool:
        """Whether lists may hold a user's own items: yes where most scored events are unrated,
        since views and purchases come again, and a rated item is not offered twice."""
        scored = self.scored(self.events())
        mostly_unrated = 2 * sum(event.rating is None for event in scored) > len(scored)
        return mostly_unrated and self.is_timed and not self.discovery

    @cached_property
    def only_new_items(self) -> bool:
        """Whether hits leave out the user's own items. Where views come before ratings, lists
        without repeats would otherwise be scored on items that they may not hold."""
        has_unrated = any(event.rating is None for event in self.events())
        return self.discovery or (has_unrated and not self.repeat)


class System(Protocol):
    """A recommender under evaluation."""

    def train(self, history: list[Event]) -> None: ...

    def predict(self, user_id: str, item_ids: list[str], at_us: int) -> Sequence[Forecast] | None:
        """A forecast for each item, or None if the system predicts no ratings."""

    def offer(self, user_id: str, at_us: int, *, repeat: bool) -> Sequence[str] | None:
        """The user's top items, or None if the system makes no lists."""

    def tell(self, visit: Visit) -> None:
        """Learn from a visit that has been scored."""


class Figures(NamedTuple):
    """A replay's metrics. One is None where the system or the log gives nothing to measure."""

    rmse: float | None
    coverage_90: float | None
    ndcg: float | None
    recall: float | None
    catalogue_coverage: float | None
    """The share of the log's items that were offered to anyone."""


def time_of(event: Event) -> int:
    return event.time_us or 0


def split(events: Iterable[Event]) -> Split:
    """Split a log by time: the first 80% of events, rounded up to a whole visit, are history."""

    def order(event: Event) -> tuple[int, str, int]:
        # Within a visit the order is a hash: files are often sorted by item, which would leak.
        name = f"{event.user_id}/{event.item_id}".encode()
        return time_of(event), event.user_id, zlib.crc32(name)

    ordered = sorted(events, key=order)
    visits = _visits(ordered)
    history: list[Event] = []
    while len(history) < HISTORY_SHARE * len(ordered):
        history += next(visits)
    return Split(history, list(visits), [e.rating for e in history if e.rating is not None])


def hold_out(events: Iterable[Event], at_us: int) -> Split:
    """Split a log without times, giving every event this time. A pair falls on one side whole."""
    history: list[Event] = []
    held: list[Event] = []
    for event in sorted(events, key=lambda event: (event.user_id, event.item_id)):
        digest = blake2b(f"{event.user_id}\0{event.item_id}".encode(), digest_size=4).digest()
        is_history = int.from_bytes(digest) < HISTORY_SHARE * 2**32
        (history if is_history else held).append(event._replace(time_us=at_us))
    known = {event.user_id for event in history}
    visits = [visit for visit in _visits(held) if visit[0].user_id in known]
    ratings = [event.rating for event in history if event.rating is not None]
    return Split(history, visits, ratings, is_timed=False)


def _visits(ordered: list[Event]) -> Iterator[Visit]:
    return (list(visit) for _, visit in groupby(ordered, key=lambda e: (e.time_us, e.user_id)))


def ndcg(offered: Sequence[str], hits: set[str]) -> float:
    """
    >>> round(ndcg(["a", "b"], {"b"}), 3)
    0.631
    """
    gains = [1 / math.log2(rank + 2) for rank in range(LIST_LENGTH)]
    found = sum(gain for gain, item in zip(gains, offered, strict=False) if item in hits)
    return found / sum(gains[: len(hits)])


@dataclass
class _Tally:
    squared_errors: list[float] = field(default_factory=list)
    covered: list[bool] = field(default_factory=list)
    gains: list[float] = field(default_factory=list)
    recalls: list[float] = field(default_factory=list)
    offered: set[str] = field(default_factory=set)


def replay(
    system: System, data: Split, progress: Callable[[float], None] = lambda share: None
) -> Figures:
    """Predictions are clipped to the history's range. A visit's hits are its items, less those
    that it rates below the history's mean; a visit without a hit gets no list."""
    known, repeat, tally = data.ratings or [0.0], data.repeat, _Tally()
    low, high, mean = min(known), max(known), fmean(known)
    system.train(data.history)
    seen = {(e.user_id, e.item_id) for e in data.history} if data.only_new_items else set()
    for done, visit in enumerate(data.visits, 1):
        user_id, at_us = visit[0].user_id, time_of(visit[0])
        scored = data.scored(visit)
        rated = [(e.item_id, e.rating) for e in scored if e.rating is not None and data.ratings]
        if rated and (forecasts := system.predict(user_id, [i for i, _ in rated], at_us)):
            for (_, rating), (predicted, sd) in zip(rated, forecasts, strict=True):
                error = min(max(predicted, low), high) - rating
                tally.squared_errors.append(error**2)
                tally.covered += [] if sd is None else [abs(error) <= Z_90 * sd]
        hits = {e.item_id for e in scored if (user_id, e.item_id) not in seen}
        hits -= {e.item_id for e in visit if e.rating is not None and e.rating < mean}
        if hits and (offered := system.offer(user_id, at_us, repeat=repeat)) is not None:
            tally.gains.append(ndcg(offered, hits))
            tally.recalls.append(len(hits.intersection(offered)) / len(hits))
            tally.offered.update(offered)
        if data.is_timed:
            system.tell(visit)
        if data.only_new_items:
            seen.update((user_id, event.item_id) for event in visit)
        progress(done / len(data.visits))
    items = {event.item_id for event in data.events()}
    return Figures(
        rmse=math.sqrt(fmean(tally.squared_errors)) if tally.squared_errors else None,
        coverage_90=fmean(tally.covered) if tally.covered else None,
        ndcg=fmean(tally.gains) if tally.gains else None,
        recall=fmean(tally.recalls) if tally.recalls else None,
        catalogue_coverage=len(tally.offered) / len(items) if tally.gains else None,
    )

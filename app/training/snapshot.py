"""Copies the log out of the database as it stands at one moment, a part at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from app.domain.values import DAY_US
from app.model.arrays import Ints
from app.model.content.terms import ItemTerms
from app.model.histogram import Histogram
from app.model.log import Log, type_code
from app.model.ranking.training_set import Catalogue
from app.model.ratings.filter import NEVER_US
from app.model.ratings.item_bias import plain_evidence
from app.model.ratings.parameters import RatingModel
from app.model.ratings.parts import training_ratings
from app.model.ratings.votes import is_first
from app.model.version import LogStatistics
from app.store import counters, event_types, events, feed, items, users
from app.store.database import Database, Transaction

RECENT_EVENTS = 12_000_000
"""EM reads the whole log, part by part. Its start, the validation and the ranker read only
about this many of the newest events, which bounds the trainer's own memory."""

_PARTS = 8
_MIN_PART_EVENTS, _MAX_PART_EVENTS = 20_000, 500_000


@dataclass(frozen=True)
class Snapshot:
    cursor: feed.Cursor
    changes: int
    users: int
    statistics: LogStatistics
    rating_counts: Ints
    """(items,) Of the ratings that EM reads."""
    rater_counts: Ints
    """(items,) Of the users who gave those ratings."""
    recent: Log
    catalogue: Catalogue
    values: dict[int, float]
    """Of the types of event that the site has given one, by code."""

    @property
    def events(self) -> int:
        return int(self.statistics.item_events.sum())

    @property
    def item_count(self) -> int:
        return len(self.rating_counts)


def take_snapshot(
    database: Database, keep_part: Callable[[Log], None], progress: Callable[[float], None]
) -> Snapshot | None:
    """None if the log is empty. The parts depend on the log alone, not on who will read them."""
    with database.snapshot() as tx:
        cursor, changes, size = feed.ends(tx), feed.changes(tx), items.size(tx)
        total, recent_from_us = _extent(tx)
        part_events = min(max(-(-total // _PARTS), _MIN_PART_EVENTS), _MAX_PART_EVENTS)
        statistics = replace(
            LogStatistics.empty(), item_events=np.zeros(size), evidence_sums=np.zeros((2, size))
        )
        (counts, raters), recent, user_count = np.zeros((2, size), np.int64), [], 0
        for group in users.in_groups(users.everyone(tx), part_events):
            log = events.histories(tx, [user.user_id for user in group]).log
            ratings = training_ratings(log)
            keep_part(ratings)
            counts += np.bincount(ratings.events.item, minlength=size)
            raters += np.bincount(ratings.events.item[is_first(ratings)], minlength=size)
            statistics, user_count = _counted(statistics, log), user_count + log.user_count
            recent.append(log.where(log.events.time_us >= recent_from_us))
            progress(float(statistics.item_events.sum()) / total)
        catalogue = _catalogue(tx, size)
        values = {type_code(name): value for name, value in event_types.values(tx).items()}
    if not recent:
        return None
    return Snapshot(
        cursor, changes, user_count, statistics, counts, raters, Log.join(recent), catalogue, values
    )


def _catalogue(tx: Transaction, size: int) -> Catalogue:
    content, born_us = ItemTerms.blank(size), np.full(size, np.iinfo(np.int64).max)
    for page in items.with_content(tx, range(size)):
        numbers = [item.number for item in page]
        content.terms[numbers], content.counts[numbers] = ItemTerms.of(page)
        listed = [item for item in page if item.available and not item.deleted]
        born_us[[item.number for item in listed]] = [item.born_us for item in listed]
    return Catalogue(content, born_us)


def _extent(tx: Transaction) -> tuple[int, int]:
    """How many events there are, and from when they count as recent."""
    total, from_us = 0, NEVER_US
    for day, count in reversed(counters.events_by_day(tx).items()):
        if total < RECENT_EVENTS:
            from_us = day * DAY_US
        total += count
    return total, from_us


def _counted(statistics: LogStatistics, log: Log) -> LogStatistics:
    item, size = log.events.item, len(statistics.item_events)
    value, precision = plain_evidence(RatingModel.untrained(), log.events)
    precision = precision * is_first(log)
    sums = [np.bincount(item, weights, size) for weights in (precision, precision * value)]
    return LogStatistics(
        statistics.item_events + np.bincount(item, minlength=size),
        statistics.evidence_sums + sums,
        statistics.ratings.plus(Histogram.of(log.events.rating, np.ones(log.size))),
        int(log.events.time_us.max(initial=statistics.newest_us)),
    )

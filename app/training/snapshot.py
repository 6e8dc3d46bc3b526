"""Copies the log out of the database as it stands at one moment, a part at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from app.domain.values import DAY_US
from app.model.arrays import Ints
from app.model.content.terms import ItemTerms
from app.model.histogram import Histogram
from app.model.log import Log, type_code
from app.model.ranking.shown import Shown
from app.model.ranking.training_set import Catalogue
from app.model.ratings.filter import NEVER_US
from app.model.ratings.item_bias import plain_evidence
from app.model.ratings.parameters import RatingModel
from app.model.ratings.parts import training_ratings
from app.model.ratings.votes import is_first
from app.model.version import LogStatistics
from app.store import counters, event_types, events, feed, items, users
from app.store.database import Database, Transaction
from app.store.events import Histories
from app.training.impressions import read_shown
from app.training.parts import Part, Parts

RECENT_EVENTS = 12_000_000
"""EM reads the whole log, part by part. Its initialisation, validation and the ranker read only
about this many of the newest events, which bounds the memory of a fit."""
RECENT_LISTS = 200_000
"""About the most impressions that are read. Each part has a share of them, by its events."""

_PARTS = 8
_MIN_PART_EVENTS, _MAX_PART_EVENTS = 20_000, 500_000


@dataclass(frozen=True)
class Overview:
    """What the trainer keeps of a snapshot. It grows with the catalogue, not with the log."""

    cursor: feed.Cursor
    changes: int
    users: int
    statistics: LogStatistics
    rating_counts: Ints
    """(items,) Of the ratings that EM reads."""
    rater_counts: Ints
    """(items,) Of the users who gave those ratings."""
    recent_from_us: int
    catalogue: Catalogue
    values: dict[int, float]
    """The values that the site has set for event types, by type code."""

    @property
    def events(self) -> int:
        return int(self.statistics.item_events.sum())

    @property
    def item_count(self) -> int:
        return len(self.rating_counts)


@dataclass(frozen=True)
class Snapshot(Overview):
    recent: Log
    shown: Shown
    """The impressions shown to the users of `recent`."""

    @classmethod
    def of(cls, overview: Overview, parts: Iterable[Part]) -> Self:
        recent, lists = [], []
        for log, shown in parts:
            recent.append(log.where(log.events.time_us >= overview.recent_from_us))
            lists.append(shown)
        shown = Shown.join(lists, [log.user_count for log in recent])
        return cls(**vars(overview), recent=Log.join(recent), shown=shown)


class _Counts(NamedTuple):
    """Of some users' events. Those of different users add up."""

    users: int
    statistics: LogStatistics
    rating_counts: Ints
    rater_counts: Ints

    def plus(self, other: "_Counts") -> "_Counts":
        ours, theirs = self.statistics, other.statistics
        return _Counts(
            self.users + other.users,
            LogStatistics(
                ours.item_events + theirs.item_events,
                ours.evidence_sums + theirs.evidence_sums,
                ours.ratings.plus(theirs.ratings),
                max(ours.newest_us, theirs.newest_us),
            ),
            self.rating_counts + other.rating_counts,
            self.rater_counts + other.rater_counts,
        )


def take_snapshot(
    database: Database, parts: Parts, progress: Callable[[float], None]
) -> Overview | None:
    """None if the log is empty. The parts depend on the log alone, not on who will read them."""
    with database.snapshot() as tx:
        cursor, changes, size = feed.ends(tx), feed.changes(tx), items.size(tx)
        total, recent_from_us = _extent(tx)
        part_events = min(max(-(-total // _PARTS), _MIN_PART_EVENTS), _MAX_PART_EVENTS)
        readers = (
            partial(_read_part, [user.user_id for user in group], size, recent_from_us, total)
            for group in users.in_groups(users.everyone(tx), part_events)
        )
        counts: _Counts | None = None
        for more in parts.read(tx, readers):
            counts = counts.plus(more) if counts else more
            progress(float(counts.statistics.item_events.sum()) / total)
        catalogue = _catalogue(tx, size)
        values = {type_code(name): value for name, value in event_types.values(tx).items()}
    if counts is None:
        return None
    return Overview(cursor, changes, *counts, recent_from_us, catalogue, values)


def _read_part(
    user_ids: list[str], item_count: int, recent_from_us: int, total: int, tx: Transaction
) -> tuple[Part, _Counts]:
    user_ids, log, keys = events.histories(tx, user_ids)
    ratings = training_ratings(log)
    counts = _Counts(
        log.user_count,
        _statistics(log, item_count),
        np.bincount(ratings.events.item, minlength=item_count),
        np.bincount(ratings.events.item[is_first(ratings)], minlength=item_count),
    )
    is_recent = log.events.time_us >= recent_from_us
    user_ids = [user_ids[n] for n in np.flatnonzero(is_recent[log.starts[1:] - 1]).tolist()]
    recent = Histories(user_ids, log.where(is_recent), keys[is_recent])
    shown = read_shown(tx, recent, RECENT_LISTS * log.size // max(total, 1))
    return Part(log.where(is_recent | ~np.isnan(log.events.rating)), shown), counts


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


def _statistics(log: Log, item_count: int) -> LogStatistics:
    item = log.events.item
    value, precision = plain_evidence(RatingModel.untrained(), log.events)
    precision = precision * is_first(log)
    return LogStatistics(
        np.bincount(item, minlength=item_count).astype(float),
        np.array([np.bincount(item, each, item_count) for each in (precision, precision * value)]),
        Histogram.of(log.events.rating, np.ones(log.size)),
        int(log.events.time_us.max(initial=NEVER_US)),
    )

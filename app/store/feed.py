"""The change feed: a record of each commit, from which a process learns what the others did.

PostgreSQL commits sequence values out of order, so a reader that goes by one can skip a row.
So the feed is split into partitions, called lanes. A writer takes a lane's next position and locks
its row until the commit, which keeps each lane gapless and in order. Writers seldom share a lane.
"""

import random
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sqlalchemy import delete, func, select, update

from app.store.change_record import ChangeRecord, joinable_runs
from app.store.database import Transaction
from app.store.insert import Insert
from app.store.query import Query, given
from app.store.tables import feed, lanes

LANES = 16
Cursor = list[int]
"""The last position read in each lane."""

_PAGE_ROWS = 64
_PRUNED_BYTES = 2**20
_random = random.SystemRandom()


class PrunedError(Exception):
    """The reader is so far behind that it must start again from the active model."""


class Posted(NamedTuple):
    lane: int
    position: int
    record: ChangeRecord


class Mark(NamedTuple):
    """Identifies a commit in a lane. A failover may reuse its position, but not its stamp."""

    position: int
    stamp: int


class Receipt(NamedTuple):
    """What a writer has posted, with the lane's last commit before and after."""

    posted: Posted
    before: Mark
    after: Mark


_ADVANCE = Query(
    update(lanes)
    .where(lanes.c.lane == given("which"))
    .values(
        position=lanes.c.position + 1,
        changes=lanes.c.changes + given("count"),
        stamp=given("new_stamp"),
        previous_stamp=lanes.c.stamp,
    )
    .returning(lanes.c.position, lanes.c.previous_stamp)
)
_INSERT = Insert(feed)
_MARKS = Query(select(lanes.c.position, lanes.c.stamp).order_by(lanes.c.lane))
_CHANGES = Query(select(func.sum(lanes.c.changes)))
_IN_LANE = feed.c.lane == given("lane")
_PREVIOUS_STAMP = Query(
    select(feed.c.previous_stamp).where(_IN_LANE, feed.c.position == given("position"))
)
_READ = Query(
    select(feed.c.record)
    .where(_IN_LANE, feed.c.position.between(given("first"), given("last")))
    .order_by(feed.c.position)
)
_OLDEST = Query(
    select(feed.c.position, func.length(feed.c.record))
    .where(_IN_LANE, feed.c.position <= given("last"))
    .order_by(feed.c.position)
    .limit(2000)
)
_PRUNE = Query(delete(feed).where(_IN_LANE, feed.c.position <= given("last")))


def post(tx: Transaction, lane: int, record: ChangeRecord) -> Receipt:
    stamp = _random.getrandbits(63)
    [(position, previous)] = tx.all(_ADVANCE, which=lane, count=record.events.size, new_stamp=stamp)
    tx.insert(_INSERT, [(lane, position, record.to_bytes(), previous)])
    posted = Posted(lane, position, record)
    return Receipt(posted, before=Mark(position - 1, previous), after=Mark(position, stamp))


def marks(tx: Transaction) -> list[Mark]:
    """Each lane's last commit."""
    return list(map(Mark._make, tx.all(_MARKS)))


def is_continued(tx: Transaction, lane: int, mark: Mark) -> bool:
    """Whether the lane holds a commit that came straight after this one."""
    return tx.first(_PREVIOUS_STAMP, lane=lane, position=mark.position + 1) == (mark.stamp,)


def ends(tx: Transaction) -> Cursor:
    return [mark.position for mark in marks(tx)]


def changes(tx: Transaction) -> int:
    """How many events have ever been added or removed."""
    return int(tx.value(_CHANGES))


def read(tx: Transaction, start: Cursor, end: Cursor) -> Iterator[Posted]:
    """The records after `start` and up to `end`, joined into pages with their last position."""
    for lane, (after, until) in enumerate(zip(start, end, strict=True)):
        for first in range(after + 1, until + 1, _PAGE_ROWS):
            last = min(first + _PAGE_ROWS - 1, until)
            rows = tx.all(_READ, lane=lane, first=first, last=last)
            if len(rows) != last - first + 1:
                raise PrunedError
            position = first - 1
            for run in joinable_runs(ChangeRecord.from_bytes(data) for (data,) in rows):
                position += len(run)
                yield Posted(lane, position, ChangeRecord.join(run))


def read_backlog(tx: Transaction, start: Cursor, end: Cursor) -> Iterator[Posted]:
    """`read`, but never with an event's removal before its addition. Read it to the end.

    Lanes have no order among them, and counts stop at zero. So if there are several, removals wait.
    """
    has_one_lane, removals = np.count_nonzero(np.subtract(end, start)) == 1, []
    for lane, position, record in read(tx, start, end):
        if has_one_lane or not (is_removed := record.sign < 0).any():
            yield Posted(lane, position, record)
        else:
            yield Posted(lane, position, record.where(~is_removed))
            removals.append(Posted(lane, end[lane], record.where(is_removed)))
    yield from removals


def prune_some(tx: Transaction, up_to: Cursor) -> bool:
    """Delete about a megabyte of the oldest records. Returns whether there were any."""
    for lane, last in enumerate(up_to):
        if oldest := tx.all(_OLDEST, lane=lane, last=last):
            positions, sizes = np.array(oldest).T
            end = np.searchsorted(np.cumsum(sizes)[:-1], _PRUNED_BYTES)
            tx.run(_PRUNE, lane=lane, last=int(positions[end]))
            return True
    return False

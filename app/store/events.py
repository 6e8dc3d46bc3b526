"""The event log."""

from collections.abc import Iterable, Sequence
from functools import partial
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple, Self

import numpy as np
from sqlalchemy import delete, select, text, tuple_

from app.domain.events import Event
from app.model.arrays import Ints, Mask
from app.model.log import Events, Log, type_code
from app.store.database import Row, Transaction
from app.store.insert import Insert
from app.store.query import Query, among, given
from app.store.tables import events, items


class StoredEvent(NamedTuple):
    user_id: str
    key: int
    item: int
    time_us: int
    rating: float | None
    weight: float
    type: str | None
    event_id: str | None


class Histories(NamedTuple):
    """A log with the ids of its users and the keys of its events."""

    user_ids: list[str]
    log: Log
    keys: Ints

    @classmethod
    def of(cls, rows: Iterable[Row]) -> Self:
        """Build from rows of `StoredEvent`'s fields less `event_id`, grouped by user."""
        table = np.fromiter(rows, _COLUMNS)
        is_first = np.ones(len(table), np.bool_)
        is_first[1:] = table["user_id"][1:] != table["user_id"][:-1]
        order = np.lexsort((table["key"], table["time_us"], np.cumsum(is_first)))
        types = np.fromiter(map(type_code, table["type"]), np.int64, len(table))
        columns: dict[str, Any] = {name: table[name] for name in Events._fields} | {"type": types}
        log = Log(
            Events(**columns).take(order),
            np.append(np.flatnonzero(is_first), len(table)),
        )
        return cls(table["user_id"][is_first].tolist(), log, table["key"][order])

    @classmethod
    def of_events(cls, given: Sequence[StoredEvent]) -> "Histories":
        owners, keys, item, time_us, rating, weight, types, _ = (
            zip(*given, strict=True) if given else [()] * len(StoredEvent._fields)
        )
        user_ids = sorted(set(owners))
        places = {user_id: n for n, user_id in enumerate(user_ids)}
        codes = {name: type_code(name) for name in set(types)}
        ints = partial(np.fromiter, dtype=np.int64, count=len(given))
        floats, code = np.array([rating, weight], float), ints(map(codes.get, types))
        columns = Events(ints(item), ints(time_us), floats[0], floats[1], code)
        return cls._ordered(user_ids, ints(map(places.get, owners)), columns, ints(keys))

    @classmethod
    def join(cls, parts: Sequence["Histories"]) -> "Histories":
        """All of these events, whose parts may share users. Each part is in order of id."""
        if len(parts) == 1:
            return parts[0]
        user_ids = sorted({user_id for part in parts for user_id in part.user_ids})
        places = {user_id: n for n, user_id in enumerate(user_ids)}
        of_parts = [np.array([places[u] for u in part.user_ids], np.int64) for part in parts]
        user = np.concatenate([u[p.log.users()] for u, p in zip(of_parts, parts, strict=True)])
        joined = Events.join([part.log.events for part in parts])
        return cls._ordered(user_ids, user, joined, np.concatenate([part.keys for part in parts]))

    @classmethod
    def _ordered(cls, user_ids: list[str], user: Ints, given: Events, keys: Ints) -> "Histories":
        order = np.lexsort((keys, given.time_us, user))
        starts = user[order].searchsorted(np.arange(len(user_ids) + 1))
        return cls(user_ids, Log(given.take(order), starts), keys[order])

    def where(self, keep: Mask) -> "Histories":
        if keep.all():
            return self
        user_ids = [self.user_ids[u] for u in np.unique(self.log.users()[keep]).tolist()]
        return Histories(user_ids, self.log.where(keep), self.keys[keep])

    def among(self, wanted: Sequence[StoredEvent]) -> Mask:
        """Whether each event is one of these, all of which are here."""
        if len(wanted) == self.log.size:
            return np.ones(len(wanted), np.bool_)
        named, user_of = {event[:2] for event in wanted}, self.log.users()
        found = np.isin(self.keys, [event.key for event in wanted])
        for n in np.flatnonzero(found):  # two users' events can have one key
            found[n] = (self.user_ids[user_of[n]], self.keys[n]) in named
        return found

    def pack(self) -> Ints:
        """(events, 6) Any of one user's rows, as bytes, can be given to `unpack`."""
        return np.array([self.keys, *(column.view(np.int64) for column in self.log.events)]).T

    @classmethod
    def unpack(cls, user_id: str, data: bytes) -> Self:
        keys, item, time_us, rating, weight, code = (
            np.frombuffer(data, np.int64).reshape(-1, 6).T.copy()
        )
        own = Events(item, time_us, rating.view(np.float64), weight.view(np.float64), code)
        return cls([user_id], Log(own, np.array([0, len(keys)])), keys)


_COLUMNS = np.dtype(
    [
        ("user_id", object),
        ("key", np.int64),
        ("item", np.int64),
        ("time_us", np.int64),
        ("rating", float),
        ("weight", float),
        ("type", object),
    ]
)
_as_row = attrgetter(*_COLUMNS.names or ())
_c = events.c
_OF_USER = _c.user_id == given("user")
_INSERT = Insert(events)
_DELETE = Query(delete(events).where(_OF_USER, _c.key == given("event_key")))
_BY_KEY = Query(
    text("""
        SELECT events.* FROM unnest(CAST(:users AS text[]), CAST(:keys AS bigint[])) AS k (u, key)
        JOIN events ON events.user_id = k.u AND events.key = k.key
    """),
    on_sqlite=text("""
        SELECT events.* FROM json_each(:pairs) AS k CROSS JOIN events
        ON user_id = json_extract(k.value, '$[0]') AND events.key = json_extract(k.value, '$[1]')
    """),
)
_ALL_OF_USER = Query(select(events).where(_OF_USER))
_WITH_ITEM = Query(select(events).where(_OF_USER, _c.item == given("number")))
_HISTORIES = Query(select(*_as_row(_c)).where(among(_c.user_id, "users")).order_by(_c.user_id))
_LATEST = Query(
    select(*_as_row(_c))
    .where(_OF_USER)
    .order_by(_c.time_us.desc(), _c.key.desc())
    .limit(given("limit"))
)
_ITEMS_OF_TYPES = Query(select(_c.item).where(_OF_USER, among(_c.type, "types")).distinct())
_RATINGS_AMONG = Query(
    select(_c.user_id, _c.key, _c.item).where(
        among(_c.user_id, "users"), among(_c.item, "items"), _c.rating.is_not(None)
    )
)
_NAMED = select(
    _c.user_id, items.c.item_id, _c.rating, _c.time_us, _c.type, _c.weight, _c.event_id, _c.key
).join_from(events, items, items.c.number == _c.item)
_NAMED_OF_USERS = Query(
    _NAMED.where(among(_c.user_id, "users")).order_by(_c.user_id, _c.time_us, _c.key)
)
_NAMED_PAGE = Query(
    _NAMED.add_columns(items.c.title)
    .where(_OF_USER, tuple_(_c.time_us, _c.key) < tuple_(given("time_us"), given("key")))
    .order_by(_c.time_us.desc(), _c.key.desc())
    .limit(given("limit"))
)


class HistoryEntry(NamedTuple):
    event: Event
    key: int
    title: str | None


def add(tx: Transaction, new: Sequence[StoredEvent]) -> None:
    tx.insert(_INSERT, sorted(new, key=itemgetter(0)))  # by user, which touches the fewest pages


def remove(tx: Transaction, old: Sequence[StoredEvent]) -> None:
    tx.run_each(_DELETE, [event[:2] for event in old])


def by_key(tx: Transaction, keys: list[tuple[str, int]]) -> dict[tuple[str, int], StoredEvent]:
    if not keys:
        return {}
    user_ids, numbers = map(list, zip(*keys, strict=True))
    rows = tx.all(_BY_KEY, pairs=keys, users=user_ids, keys=numbers)
    return {row[:2]: StoredEvent._make(row) for row in rows}


def of_user(tx: Transaction, user_id: str) -> list[StoredEvent]:
    return list(map(StoredEvent._make, tx.all(_ALL_OF_USER, user=user_id)))


def with_item(tx: Transaction, user_id: str, number: int) -> list[StoredEvent]:
    return list(map(StoredEvent._make, tx.all(_WITH_ITEM, user=user_id, number=number)))


def histories(tx: Transaction, user_ids: Iterable[str]) -> Histories:
    """These users' stored events, by user id."""
    ids = list(user_ids)
    return Histories.of(tx.run(_HISTORIES, users=ids) if ids else ())


def latest(tx: Transaction, user_id: str, limit: int) -> Histories:
    """At most this many of one user's events."""
    return Histories.of(tx.run(_LATEST, user=user_id, limit=limit))


def items_of_types(tx: Transaction, user_id: str, types: list[str]) -> Ints:
    rows = tx.all(_ITEMS_OF_TYPES, user=user_id, types=types)
    return np.array([item for (item,) in rows], np.int64)


def ratings_among(tx: Transaction, user_ids: set[str], numbers: set[int]) -> Sequence[Row]:
    """The user, key and item of each rating that one of these users gave one of these items."""
    return tx.all(_RATINGS_AMONG, users=list(user_ids), items=list(numbers)) if user_ids else []


def as_given(tx: Transaction, user_ids: list[str]) -> list[Event]:
    return [Event._make(row[:-1]) for row in tx.all(_NAMED_OF_USERS, users=user_ids)]


def page(
    tx: Transaction, user_id: str, *, before: tuple[int, int], limit: int
) -> list[HistoryEntry]:
    """A page of a user's events, newest first. `before` is the (time, key) to continue from."""
    rows = tx.all(_NAMED_PAGE, user=user_id, time_us=before[0], key=before[1], limit=limit)
    return [HistoryEntry(Event._make(row[:-2]), *row[-2:]) for row in rows]

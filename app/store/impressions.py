"""The lists that were shown, each with the events that are credited to it.

A user's impressions change only under the lock on that user, as their events do.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import orjson
from sqlalchemy import delete, func, insert, select, text, tuple_, update

from app.store.database import Row, Transaction
from app.store.query import Query, among, given
from app.store.tables import events, impressions, items, users


class Credit(NamedTuple):
    """An event that followed from an impression."""

    event_key: int
    position: int
    """Of its item in the list, from 0."""
    type: str | None


class StoredImpression(NamedTuple):
    user_id: str
    time_us: int
    key: int
    items: str
    """Their ids, one on each line."""
    list_id: str | None
    placement: str | None
    experiment: int | None = None
    variant: int | None = None
    credits: tuple[Credit, ...] = ()

    @property
    def item_ids(self) -> list[str]:
        return self.items.split("\n")

    @property
    def identity(self) -> tuple[str, int, int]:
        return self[:3]


class Action(NamedTuple):
    """As much of an event as attribution needs."""

    user_id: str
    key: int
    item_id: str
    time_us: int
    type: str | None


_c = impressions.c
_KEY = (_c.user_id, _c.time_us, _c.key)
_OF_USER = _c.user_id == given("user")
_OF_USERS = among(_c.user_id, "users")
_INSERT = Query(insert(impressions))
_INSERT_COLUMNS = Query(  # PostgreSQL takes arrays faster than it does a statement for each row
    text("""
        INSERT INTO impressions SELECT * FROM unnest(
            CAST(:user_id AS text[]), CAST(:time_us AS bigint[]), CAST(:key AS bigint[]),
            CAST(:items AS text[]), CAST(:list_id AS text[]), CAST(:placement AS text[]),
            CAST(:experiment AS bigint[]), CAST(:variant AS integer[])
        )
    """)
)
_SET_CREDITS = Query(
    update(impressions)
    .values(credits=given("new"))
    .where(_OF_USER, _c.time_us == given("at"), _c.key == given("which"))
)
_TAKE = Query(delete(impressions).where(_OF_USER).returning(impressions))
_NEWEST = Query(select(func.max(_c.time_us)))
_BETWEEN = Query(
    select(impressions).where(_OF_USERS, _c.time_us.between(given("first"), given("last")))
)
_CREDITED = Query(select(impressions).where(_OF_USERS, _c.credits.is_not(None)))
_LATEST = Query(
    select(impressions)
    .where(_OF_USER, _c.time_us <= given("last"))
    .order_by(_c.time_us.desc(), _c.key.desc())
    .limit(given("limit"))
)
_HELD = Query(
    text("""
        SELECT user_id, time_us, key
        FROM unnest(CAST(:users AS text[]), CAST(:times AS bigint[]), CAST(:keys AS bigint[]))
        AS k (user_id, time_us, key) JOIN impressions USING (user_id, time_us, key)
    """),
    on_sqlite=text("""
        SELECT user_id, time_us, i.key FROM json_each(:rows) AS k CROSS JOIN impressions AS i
        ON user_id = json_extract(k.value, '$[0]') AND time_us = json_extract(k.value, '$[1]')
        AND i.key = json_extract(k.value, '$[2]')
    """),
)
_HELD_LISTS = Query(
    text("""
        SELECT user_id, key
        FROM unnest(CAST(:users AS text[]), CAST(:keys AS bigint[])) AS k (user_id, key)
        JOIN impressions USING (user_id, key) WHERE list_id IS NOT NULL
    """),
    on_sqlite=text("""
        SELECT user_id, i.key FROM json_each(:rows) AS k
        CROSS JOIN impressions AS i INDEXED BY impressions_by_list
        ON user_id = json_extract(k.value, '$[0]') AND i.key = json_extract(k.value, '$[1]')
        WHERE list_id IS NOT NULL
    """),
)
_OLD = select(*_KEY).where(_c.time_us < given("before")).order_by(_c.time_us).limit(given("limit"))
_PRUNE = Query(
    delete(impressions)
    .where(tuple_(*_KEY).in_(_OLD.with_for_update(skip_locked=True)))
    .returning(_c.key)
)
_ACTIONS = Query(
    select(events.c.user_id, events.c.key, items.c.item_id, events.c.time_us, events.c.type)
    .join_from(events, items, items.c.number == events.c.item)
    .where(
        among(events.c.user_id, "users"), events.c.time_us.between(given("first"), given("last"))
    )
)
_ITEM_IDS = Query(select(items.c.number, items.c.item_id).where(among(items.c.number, "numbers")))
# As `users.lock`, but it neither rewrites nor reads the states.
_LOCK_USERS = Query(
    text("""
        INSERT INTO users (user_id, event_count, last_us, last_key, revision)
        SELECT unnest(CAST(:users AS text[])), 0, 0, 0, 0
        ON CONFLICT (user_id) DO UPDATE SET revision = 0 WHERE false
    """)
)
_THESE_USERS = among(users.c.user_id, "users")
_DROP_EMPTY_USERS = Query(delete(users).where(_THESE_USERS, users.c.event_count == 0))
_ACTIVE_SINCE = Query(
    select(users.c.user_id, users.c.last_us).where(
        _THESE_USERS, users.c.event_count > 0, users.c.last_us >= given("since")
    )
)


def lock_users(tx: Transaction, user_ids: list[str]) -> None:
    """Call once in a transaction, and `drop_empty_users` before its end."""
    if not tx.is_sqlite:
        tx.run(_LOCK_USERS, users=sorted(user_ids))


def drop_empty_users(tx: Transaction, user_ids: list[str]) -> None:
    """Remove the rows that were made only to be locked."""
    if not tx.is_sqlite:
        tx.run(_DROP_EMPTY_USERS, users=user_ids)


def add(tx: Transaction, new: Sequence[StoredImpression]) -> None:
    """Without their credits."""
    if tx.is_sqlite or len(new) <= 1:
        tx.run_each(_INSERT, [(*row[:-1], None) for row in sorted(new)])
    else:
        columns = map(list, zip(*sorted(new), strict=True))
        tx.run(_INSERT_COLUMNS, **dict(zip(StoredImpression._fields, columns, strict=True)))


def save_credits(tx: Transaction, changed: Iterable[StoredImpression]) -> None:
    rows = [
        (orjson.dumps(row.credits, tuple).decode() if row.credits else None, *row.identity)
        for row in changed
    ]
    tx.run_each(_SET_CREDITS, rows)


def take(tx: Transaction, user_id: str) -> list[StoredImpression]:
    """Delete a user's impressions, and return them."""
    return _read(tx.all(_TAKE, user=user_id))


def prune_some(tx: Transaction, before_us: int, limit: int) -> int:
    return len(tx.all(_PRUNE, before=before_us, limit=limit))


def newest_us(tx: Transaction) -> int | None:
    """None if there is no impression at all."""
    newest: int | None = tx.value(_NEWEST)
    return newest


def held(tx: Transaction, identities: list[tuple[str, int, int]]) -> set[Row]:
    """Those of these that are stored."""
    if not identities:
        return set()
    user_ids, times, keys = map(list, zip(*identities, strict=True))
    return set(tx.all(_HELD, rows=identities, users=user_ids, times=times, keys=keys))


def held_lists(tx: Transaction, pairs: list[tuple[str, int]]) -> set[Row]:
    """Those of these users and keys that are stored with a `list_id`, at whatever time."""
    if not pairs:
        return set()
    user_ids, keys = map(list, zip(*pairs, strict=True))
    return set(tx.all(_HELD_LISTS, rows=pairs, users=user_ids, keys=keys))


def between(
    tx: Transaction, user_ids: Collection[str], first_us: int, last_us: int
) -> list[StoredImpression]:
    return _read(tx.all(_BETWEEN, users=list(user_ids), first=first_us, last=last_us))


def credited(tx: Transaction, user_ids: Collection[str]) -> list[StoredImpression]:
    return _read(tx.all(_CREDITED, users=list(user_ids)))


def latest(tx: Transaction, user_id: str, last_us: int, limit: int) -> list[StoredImpression]:
    """Newest first."""
    return _read(tx.all(_LATEST, user=user_id, last=last_us, limit=limit))


def last_events_us(tx: Transaction, user_ids: list[str], since_us: int) -> dict[str, int]:
    """The time of each user's last event, unless that was before `since_us`."""
    return dict(tx.all(_ACTIVE_SINCE, users=user_ids, since=since_us))


def actions(tx: Transaction, user_ids: list[str], first_us: int, last_us: int) -> list[Action]:
    return list(map(Action._make, tx.all(_ACTIONS, users=user_ids, first=first_us, last=last_us)))


def item_ids(tx: Transaction, numbers: Collection[int]) -> dict[int, str]:
    return dict(tx.all(_ITEM_IDS, numbers=list(numbers)))


def _read(rows: Iterable[Row]) -> list[StoredImpression]:
    return [
        StoredImpression._make((*row, tuple(map(Credit._make, orjson.loads(text))) if text else ()))
        for *row, text in rows
    ]

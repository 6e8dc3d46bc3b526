"""The users table. A row holds a user's state, and writers lock it to change their events."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import delete, func, or_, select, text

from app.domain.errors import UnavailableError
from app.store.database import Transaction
from app.store.insert import Insert
from app.store.query import Query, among, given
from app.store.tables import users

_BEFORE_ALL = -(2**63)


class User(NamedTuple):
    """A row of `tables.users`. `belief` is the rating filter's state, and `interest` a whole
    `UserHistory`, of which the interest filter's state is one part."""

    user_id: str
    event_count: int = 0
    last_us: int = _BEFORE_ALL
    last_key: int = _BEFORE_ALL
    revision: int = 0
    model_version: int | None = None
    belief: bytes | None = None
    interest: bytes | None = None
    recent: bytes | None = None
    wants_sweep: bool = True

    @property
    def last_place(self) -> tuple[int, int]:
        """Events are in order of time, and then of key."""
        return self.last_us, self.last_key

    def revised(self, revision: int) -> "User":
        """With a new revision, and wanting a sweep."""
        return User(*self[:4], revision, *self[5:-1])


class UsersLockedError(UnavailableError):
    """Another transaction holds these users' rows."""

    def __init__(self, user_ids: set[str]) -> None:
        super().__init__("the database is unavailable: another transaction has locked the user")
        self.user_ids = user_ids


_ONE = Query(select(users).where(users.c.user_id == given("id")))
_MANY_ROWS = select(users).where(among(users.c.user_id, "ids"))
_MANY = Query(_MANY_ROWS)
# A row that does not exist cannot be locked, so it is inserted. SQLite needs no row locks.
_LOCK = Query(
    text(f"""
        INSERT INTO users (user_id, event_count, last_us, last_key, revision)
        SELECT unnest(CAST(:ids AS text[])), 0, {_BEFORE_ALL}, {_BEFORE_ALL}, 0
        ON CONFLICT (user_id) DO UPDATE SET revision = users.revision
        RETURNING {", ".join(User._fields)}
    """),
    on_sqlite=_MANY_ROWS,
)
# Skips locked rows. The insert may still wait for another, so it runs first, in order of id.
_TRY_LOCK = Query(
    text(f"""
        WITH made AS (
            INSERT INTO users (user_id, event_count, last_us, last_key, revision)
            SELECT id, 0, {_BEFORE_ALL}, {_BEFORE_ALL}, 0 FROM unnest(CAST(:ids AS text[])) AS id
            WHERE (SELECT 1 FROM users WHERE user_id = id) IS NULL
            ON CONFLICT DO NOTHING RETURNING *
        ), held AS (SELECT * FROM users WHERE user_id = ANY(:ids) FOR UPDATE SKIP LOCKED)
        SELECT * FROM made UNION ALL SELECT * FROM held
    """),
    on_sqlite=_MANY_ROWS,
)
_SAVE = Insert(users, "replace")
_LOCK_REVISIONS = Query(
    select(users.c.user_id, users.c.revision)
    .where(among(users.c.user_id, "ids"))
    .with_for_update(skip_locked=True)
)
_DELETE = Query(delete(users).where(among(users.c.user_id, "ids")))
_COUNT = Query(select(func.count()).select_from(users))
_PAGE_ROWS = (
    select(*list(users.c)[:5])
    .where(users.c.user_id > given("after"))
    .order_by(users.c.user_id)
    .limit(given("limit"))
)
_PAGE = Query(_PAGE_ROWS)
_PREFIX_PAGE = Query(  # PostgreSQL takes no COLLATE inside a BETWEEN
    _PAGE_ROWS.where(users.c.user_id >= given("low"), users.c.user_id <= given("high"))
)
_SWEEP_PAGE = Query(
    _PAGE_ROWS.where(
        text("wants_sweep"),  # word for word as in the index, or SQLite would not use it
        or_(users.c.model_version.is_(None), users.c.model_version != given("version")),
        users.c.event_count >= given("least"),
    )
)
_LATEST = Query(select(users.c.user_id).order_by(users.c.last_us.desc()).limit(given("limit")))


def get(tx: Transaction, user_id: str) -> User | None:
    row = tx.first(_ONE, id=user_id)
    return User._make(row) if row else None


def get_many(tx: Transaction, user_ids: Iterable[str]) -> dict[str, User]:
    return {row[0]: User._make(row) for row in tx.all(_MANY, ids=list(user_ids))}


def lock(tx: Transaction, user_ids: Iterable[str], *, wait: bool = True) -> dict[str, User]:
    """Lock and return users' rows, once in a transaction. Unknown users get empty rows, which the
    caller must `save` or roll back.

    Without `wait`, a row that is already locked raises `UsersLockedError`.
    """
    ids = sorted(user_ids)
    found = {row[0]: User._make(row) for row in tx.all(_LOCK if wait else _TRY_LOCK, ids=ids)}
    if len(found) < len(ids) and not tx.is_sqlite:
        raise UsersLockedError(set(ids) - found.keys())
    return {user_id: found.get(user_id) or User(user_id) for user_id in ids}


def save(tx: Transaction, changed: Sequence[User]) -> None:
    """Write users' rows, and delete the row of anyone who has no events left."""
    tx.insert(_SAVE, [user for user in changed if user.event_count])
    if gone := [user.user_id for user in changed if not user.event_count]:
        tx.run(_DELETE, ids=gone)


def lock_unchanged(tx: Transaction, seen: Sequence[User]) -> set[str]:
    """Lock those of these users who still have the same revision, and whom nobody has locked."""
    revisions: dict[str, int] = dict(tx.all(_LOCK_REVISIONS, ids=[each.user_id for each in seen]))
    return {user.user_id for user in seen if revisions.get(user.user_id) == user.revision}


def count(tx: Transaction) -> int:
    return int(tx.value(_COUNT))


def page(tx: Transaction, *, after: str, limit: int, prefix: str = "") -> list[User]:
    """A page of users in order of id, without their states."""
    query, bounds = (
        _PREFIX_PAGE if prefix else _PAGE,
        {"low": prefix, "high": prefix + "\U0010ffff"},
    )
    return [User(*row) for row in tx.all(query, after=after, limit=limit, **bounds)]


def sweep_page(
    tx: Transaction, *, version: int, after: str, limit: int, min_events: int = 0
) -> list[User]:
    """Like `page`, for the users marked `wants_sweep` whose state is not of this version."""
    rows = tx.all(_SWEEP_PAGE, version=version, least=min_events, after=after, limit=limit)
    return [User(*row) for row in rows]


def in_groups(found: Iterable[User], events: int) -> Iterator[list[User]]:
    """Split users into consecutive groups of about `events` events each."""
    group, size = [], 0
    for user in found:
        group.append(user)
        if (size := size + user.event_count) >= events:
            yield group
            group, size = [], 0
    if group:
        yield group


def everyone(tx: Transaction) -> Iterator[User]:
    after = ""
    while found := page(tx, after=after, limit=10_000):
        yield from found
        after = found[-1].user_id


def most_recently_active(tx: Transaction, limit: int) -> list[str]:
    return [row[0] for row in tx.all(_LATEST, limit=limit)]

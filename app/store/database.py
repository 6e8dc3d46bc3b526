"""Connections and transactions, alike on SQLite and PostgreSQL."""

import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import orjson
from sqlalchemy import URL, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from app.domain.errors import SetupError, UnavailableError
from app.store.query import Query

Row = tuple[Any, ...]
Url = URL

_LOCK_WAIT_S, _RETRY_S = 30, 0.002
# On SQLite a read that turns into a write fails at once, whatever the timeout.
_SQLITE_WRITE, _POSTGRES_WRITE = "BEGIN IMMEDIATE", "BEGIN ISOLATION LEVEL READ COMMITTED"
_POSTGRES_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "15",
    "keepalives_interval": "5",
    "tcp_user_timeout": "30000",
    "application_name": "driftrec",
}
_POSTGRES_SESSION = f"""
    SET lock_timeout = '{_LOCK_WAIT_S}s';
    -- A process that freezes, or whose machine vanishes, must not keep its locks.
    SET idle_in_transaction_session_timeout = '120s';
    SET tcp_keepalives_idle = 15;
    SET tcp_keepalives_interval = 5;
    SET tcp_user_timeout = 30000;
    -- Plans for these small, hot statements take longer to compile than to run.
    SET jit = off;
    -- Every other level is on the disk before a commit returns.
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'
"""
# SQLite reports a quota or a limit on a file's size as it does a broken disk.
_CANNOT_GROW = ("SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE")


class Transaction:
    def __init__(self, cursor: Any, *, is_sqlite: bool) -> None:
        self._cursor = cursor
        self.is_sqlite = is_sqlite

    def run(self, query: Query, **values: object) -> Iterable[Row]:
        """Read the rows before the next statement."""
        sql, names, constants = query.compiled(self.is_sqlite)
        parameters = [values[name] if name in values else constants[name] for name in names]
        if self.is_sqlite:  # which has no arrays
            parameters = [orjson.dumps(p).decode() if type(p) is list else p for p in parameters]
        rows: Iterable[Row] = self._cursor.execute(sql, parameters)
        return rows

    def all(self, query: Query, **values: object) -> list[Row]:
        self.run(query, **values)
        rows: list[Row] = self._cursor.fetchall()
        return rows

    def first(self, query: Query, **values: object) -> Row | None:
        return next(iter(self.all(query, **values)), None)

    def value(self, query: Query, **values: object) -> Any:
        return self.all(query, **values)[0][0]

    def run_each(self, query: Query, rows: Sequence[Row]) -> None:
        """Each row holds the parameters in the statement's order."""
        sql = query.compiled(self.is_sqlite).sql
        if len(rows) == 1:
            self._cursor.execute(sql, rows[0])
        elif rows:
            self._cursor.executemany(sql, rows)


class Database:
    def __init__(self, url: str | URL, *, durable: bool = True) -> None:
        """A scratch SQLite file need not be `durable`, which spares it every sync."""
        self.url = _parse_url(url)
        """Printing it hides the password."""
        self.is_sqlite = self.url.drivername == "sqlite"
        self.begin_write = _SQLITE_WRITE if self.is_sqlite else _POSTGRES_WRITE
        self.engine = create_engine(
            self.url,
            isolation_level="AUTOCOMMIT",  # transactions begin and end below, explicitly
            pool_reset_on_return=None,
            pool_use_lifo=True,
            pool_size=12,
            max_overflow=-1 if self.is_sqlite else 4,
            pool_timeout=5,
            hide_parameters=True,
            connect_args={"timeout": _LOCK_WAIT_S} if self.is_sqlite else {},
        )
        event.listen(self.engine, "connect", _set_up_sqlite if self.is_sqlite else _set_up_postgres)
        if not durable:
            event.listen(self.engine, "connect", lambda c, _: c.execute("PRAGMA synchronous=OFF"))
        driver = self.engine.dialect.loaded_dbapi
        self._outages: tuple[type[Exception], ...] = (
            driver.OperationalError,
            driver.InterfaceError,
            PoolTimeoutError,
            DBAPIError,  # only connecting goes through SQLAlchemy, which wraps the driver's errors
        )
        if not self.is_sqlite:  # after a failover, a connection may lead to a standby
            errors = driver.errors
            self._outages += errors.ReadOnlySqlTransaction, errors.IdleInTransactionSessionTimeout

    def read(self) -> AbstractContextManager[Transaction]:
        """Each statement sees what is committed when it starts."""
        return self._transaction(None)

    def snapshot(self) -> AbstractContextManager[Transaction]:
        """Every statement sees the same moment."""
        isolation = "" if self.is_sqlite else " ISOLATION LEVEL REPEATABLE READ READ ONLY"
        return self._transaction(f"BEGIN{isolation}")

    def write(self) -> AbstractContextManager[Transaction]:
        """Durable once the block has ended without an error."""
        return self._transaction(self.begin_write)

    @contextmanager
    def _transaction(self, begin: str | None) -> Iterator[Transaction]:
        try:
            connection = self.engine.raw_connection()
        except self._outages as error:
            raise self.explain(error) from None
        try:
            cursor: Any = connection.cursor()
            if begin == _SQLITE_WRITE:
                _insist(cursor, begin)
            elif begin:
                cursor.execute(begin)
            yield Transaction(cursor, is_sqlite=self.is_sqlite)
            if begin:
                cursor.execute("COMMIT")
        except self._outages as error:
            connection.invalidate()
            if not self.is_sqlite:
                self.engine.dispose()  # after a restart, the idle connections are dead too
            raise self.explain(error) from None
        except BaseException:
            try:
                connection.rollback()
            except self._outages:
                connection.invalidate()
            raise
        finally:
            connection.close()

    def explain(self, error: Exception) -> UnavailableError:
        original = getattr(error, "orig", error)
        cause = str(original).strip().partition("\n")[0]
        if self.url.password:
            cause = cause.replace(self.url.password, "***")
        if "disk is full" in cause or "No space left" in cause:
            return UnavailableError(f"the database's disk is full, so nothing was stored: {cause}")
        if getattr(original, "sqlite_errorname", None) in _CANNOT_GROW:
            return UnavailableError(f"the database's disk is full, over quota or failing: {cause}")
        return UnavailableError(f"the database is unavailable: {cause}")

    def scrub(self) -> None:
        """Empty SQLite's write-ahead log, which may hold erased rows, unless it is being read."""
        if self.is_sqlite:
            with suppress(sqlite3.OperationalError):
                connection = sqlite3.connect(str(self.url.database), timeout=0.05)
                try:
                    connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                finally:
                    connection.close()

    def close(self) -> None:
        self.engine.dispose()


def _parse_url(text: str | URL) -> URL:
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        url = URL.create("unreadable")
    kind = url.drivername.partition("+")[0]
    if kind in ("postgres", "postgresql"):
        if "@" in (url.host or ""):  # or an error would name the password's end as the host
            raise SetupError("DRIFTREC_DATABASE_URL: write an @ in the password as %40")
        query = {**_POSTGRES_DEFAULTS, **url.query}
        if "password" in query:  # where it would be printed
            url = url.set(password=str(query.pop("password")))
        return url.set(drivername="postgresql+psycopg", query=query)
    if kind == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite")
    raise SetupError(
        "DRIFTREC_DATABASE_URL must be sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE"
    )


def _insist(cursor: sqlite3.Cursor, statement: str) -> None:
    """Try every few milliseconds while the file is locked. SQLite's own wait slows to a try every
    100 ms, and so keeps missing the gaps between an import's chunks."""
    deadline = time.monotonic() + _LOCK_WAIT_S
    cursor.execute("PRAGMA busy_timeout=0")
    try:
        while True:
            try:
                cursor.execute(statement).fetchall()
                return
            except sqlite3.OperationalError as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
            time.sleep(_RETRY_S)
    finally:
        cursor.execute(f"PRAGMA busy_timeout={1000 * _LOCK_WAIT_S}").fetchall()


def _set_up_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    # Processes that create the file together race for this switch.
    _insist(connection.cursor(), "PRAGMA journal_mode=WAL")
    connection.execute("PRAGMA synchronous=FULL")
    connection.execute("PRAGMA secure_delete=ON")
    connection.execute("PRAGMA cache_size=-16000")
    connection.execute("PRAGMA wal_autocheckpoint=4000")
    connection.execute(f"PRAGMA journal_size_limit={20 * 2**20}")


def _set_up_postgres(connection: Any, _record: object) -> None:
    connection.execute(_POSTGRES_SESSION)
    connection.commit()

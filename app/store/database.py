"""Connections and transactions, alike on SQLite and PostgreSQL."""

import copy
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import orjson
from sqlalchemy import URL, Connection, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, InvalidRequestError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from app.domain.errors import SetupError, UnavailableError
from app.store.insert import Insert, Rows, for_postgres, for_sqlite
from app.store.query import Query
from app.store.sqlite import Sqlite

if TYPE_CHECKING:
    from app.store.postgres import Postgres

Row = tuple[Any, ...]
Url = URL
Errors = tuple[type[Exception], ...]

LOCK_WAIT_S = 30
_POOL: dict[str, Any] = {
    "isolation_level": "AUTOCOMMIT",  # transactions begin and end below, explicitly
    "pool_reset_on_return": None,
    "pool_use_lifo": True,
    "pool_size": 12,
    "pool_timeout": 5,
    "hide_parameters": True,
}
# SQLite reports a quota or a limit on a file's size as it does a broken disk.
_CANNOT_GROW = ("SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE")
_HOST_LIST = re.compile(r"^(postgres[^:]*://(?:[^/]*@)?)([^/?@]*,[^/?@]*)(?=[/?]|$)")


class Transaction:
    def __init__(self, cursor: Any, *, is_sqlite: bool) -> None:
        self._cursor = cursor
        self.is_sqlite = is_sqlite
        self._inserts: dict[Insert, Rows] = {}

    def run(self, query: Query, **values: object) -> Iterable[Row]:
        """Execute a query. Its rows can be iterated only until the next statement runs."""
        self.flush()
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
        """Execute a query once for each row of parameters, given in the statement's order."""
        if not rows:
            return
        self.flush()
        sql = query.compiled(self.is_sqlite).sql
        if len(rows) == 1:
            self._cursor.execute(sql, rows[0])
        else:
            self._cursor.executemany(sql, rows)

    def insert(self, insert: Insert, rows: Rows) -> None:
        """On PostgreSQL, inserts wait for the next query or the commit, and share a round trip."""
        if rows and self.is_sqlite:
            for statement in for_sqlite(insert, rows):
                self._cursor.execute(*statement)
        elif rows:
            if insert in self._inserts:  # one statement cannot change a row twice
                self.flush()
            self._inserts[insert] = rows

    def flush(self) -> None:
        if self._inserts:
            inserts, self._inserts = self._inserts, {}
            self._cursor.execute(*for_postgres(inserts))


class Database:
    def __init__(self, url: str | URL, *, durable: bool = True) -> None:
        """With `durable=False`, SQLite never syncs to disk: for temporary files only."""
        self.url = _parse_url(url)  # prints without its password
        self.is_sqlite = self.url.drivername == "sqlite"
        self._backend: Sqlite | Postgres
        if self.is_sqlite:
            self._backend = Sqlite(self.url, lock_wait_s=LOCK_WAIT_S, durable=durable, **_POOL)
        else:
            from app.store import postgres  # its driver takes a tenth of a second to import

            self._backend = postgres.Postgres(self.url, lock_wait_s=LOCK_WAIT_S, **_POOL)
        self.engine = self._backend.engine
        self._check: Callable[[Transaction], None] | None = None

    @property
    def path(self) -> Path | None:
        """SQLite's file, from the root."""
        return Path(str(self.url.database)).resolve() if self.is_sqlite else None

    def checked(self, check: Callable[[Transaction], None]) -> Self:
        """A copy that shares the pool, and runs `check` first in every snapshot and write."""
        database = copy.copy(self)
        database._check = check
        return database

    def read(self) -> AbstractContextManager[Transaction]:
        """Reads outside a transaction: each statement sees what is committed when it starts."""
        return self._transaction(None)

    def snapshot(self) -> AbstractContextManager[Transaction]:
        """A read-only transaction, in which every statement sees the same moment."""
        return self._transaction(self._backend.begin_snapshot)

    def write(self) -> AbstractContextManager[Transaction]:
        """A transaction that commits, durably, when the block ends without an error."""
        return self._transaction(self._backend.begin_write)

    @contextmanager
    def _transaction(self, begin: Callable[[Any, Any], None] | None) -> Iterator[Transaction]:
        outages, pool = self._backend.outages, self.engine.pool
        cannot_connect: Errors = (*outages, DBAPIError, InvalidRequestError, PoolTimeoutError)
        try:
            connection = pool.connect()
        except cannot_connect as error:
            raise self.explain(error) from None
        try:
            cursor = self._backend.cursor(connection)
            tx = Transaction(cursor, is_sqlite=self.is_sqlite)
            if begin:
                begin(connection, cursor)
                if self._check:
                    self._check(tx)
            yield tx
            tx.flush()
            if begin:
                cursor.execute("COMMIT")
        except outages as error:
            connection.invalidate()
            if not self.is_sqlite:
                self.engine.dispose()  # the idle connections may lead to a former primary too
            raise self.explain(error) from None
        except BaseException:
            try:
                connection.rollback()
            except outages:
                connection.invalidate()
            raise
        finally:
            if pool is not self.engine.pool and connection.is_valid:
                connection.invalidate()  # its pool was disposed of, and would never close it
            connection.close()

    @contextmanager
    def connection(self, *, write: bool) -> Iterator[Connection]:
        """A write or a snapshot as a SQLAlchemy connection, for migrations and backups."""
        begin = self._backend.begin_write if write else self._backend.begin_snapshot
        with self._explained(), self.engine.connect() as connection:
            try:
                begin(connection.connection, connection.connection.cursor())
                if not self.is_sqlite:  # such work takes as long as the data is large
                    connection.exec_driver_sql("SET LOCAL statement_timeout = 0")
                yield connection
                connection.exec_driver_sql("COMMIT")
            except BaseException:
                connection.invalidate()
                raise

    @contextmanager
    def _explained(self) -> Iterator[None]:
        outages: Errors = (*self._backend.outages, DBAPIError)
        try:
            yield
        except outages as error:
            raise self.explain(error) from None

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

    def vacuum(self) -> None:
        """Rewrite a SQLite file, while its writers wait. SQLite overwrites a row that is deleted,
        but not the copies that it left behind when it moved that row between pages."""
        if self.is_sqlite:
            with self._explained(), self.engine.connect() as connection:
                connection.exec_driver_sql("VACUUM")

    def truncate_wal(self, wait_s: float) -> bool:
        """Empty SQLite's write-ahead log, which may hold erased rows. False if it stayed in use."""
        with self._explained():
            return not isinstance(self._backend, Sqlite) or self._backend.truncate_wal(wait_s)

    def close(self) -> None:
        self.engine.dispose()


def _parse_url(text: str | URL) -> URL:
    try:
        url = _with_host_list(text) if isinstance(text, str) else text
    except (ArgumentError, ValueError):
        url = URL.create("unreadable")
    kind = url.drivername.partition("+")[0]
    if kind in ("postgres", "postgresql"):
        if "@" in (url.host or ""):  # or an error would name the password's end as the host
            raise SetupError("DRIFTREC_DATABASE_URL: write an @ in the password as %40")
        query = dict(url.query)
        if "password" in query:  # where it would be printed
            url = url.set(password=str(query.pop("password")))
        return url.set(drivername="postgresql+psycopg", query=query)
    if kind == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite")
    raise SetupError(
        "DRIFTREC_DATABASE_URL must be sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE"
    )


def _with_host_list(text: str) -> URL:
    """Parse a URL that may have libpq's `host:port,host:port`, which SQLAlchemy cannot read."""
    match = _HOST_LIST.match(text)
    if match is None:
        return make_url(text)
    servers = [make_url(f"postgresql://{server}") for server in match[2].split(",")]
    return make_url(match[1] + text[match.end() :]).update_query_dict(
        {
            "host": ",".join(server.host or "" for server in servers),
            "port": ",".join(str(server.port or 5432) for server in servers),
        }
    )

"""What is particular to PostgreSQL: its settings, connection poolers, and dropped connections."""

import time
from typing import Any

import psycopg
from psycopg import errors
from sqlalchemy import URL, create_engine, event
from sqlalchemy.exc import DisconnectionError

from app.domain.errors import SetupError

_CONNECTION_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "15",
    "keepalives_interval": "5",
    "tcp_user_timeout": "30000",
    "application_name": "driftrec",
}
_PING_AFTER_S = 5.0
"""A connection idle for longer is tested before use: a firewall may have silently dropped it."""


def _settings(lock_wait_s: int, *, local: bool) -> str:
    scope = "LOCAL" if local else "SESSION"
    return f"""
        SET {scope} lock_timeout = '{lock_wait_s}s';
        -- A process that freezes, or whose machine vanishes, must not keep its locks.
        SET {scope} idle_in_transaction_session_timeout = '120s';
        -- Plans for these small, hot statements take longer to compile than to run.
        SET {scope} jit = off;
        -- Only 'off' can lose a commit in a crash, so any other level is kept.
        SELECT set_config('synchronous_commit', 'on', {local})
        WHERE current_setting('synchronous_commit') = 'off'
    """


class Postgres:
    outages: tuple[type[Exception], ...] = (
        psycopg.OperationalError,
        psycopg.InterfaceError,
        errors.IdleInTransactionSessionTimeout,
        errors.ReadOnlySqlTransaction,  # after a failover, a connection may lead to a standby
        errors.UndefinedTable,  # a restore is under way
    )

    def __init__(self, url: URL, *, lock_wait_s: int, **pool: Any) -> None:
        self._lock_wait_s = lock_wait_s
        options = {**_CONNECTION_DEFAULTS, **url.query, "client_encoding": "UTF8"}
        hosts = options.get("host", "")
        if isinstance(hosts, tuple) or "," in hosts:
            options.setdefault("target_session_attrs", "read-write")
        self._prepare_threshold = _prepare_threshold(options.pop("prepare_threshold", None))
        self.engine = create_engine(url.set(query=options), max_overflow=4, **pool)
        event.listen(self.engine, "connect", self._set_up)
        event.listen(self.engine, "checkout", _check_alive)

    def _set_up(self, connection: Any, record: Any) -> None:
        encoding = connection.info.parameter_status("server_encoding")
        if encoding != "UTF8":
            raise SetupError(
                f"the database's encoding is {encoding}, which cannot hold every id. Make one with "
                "`createdb --encoding=UTF8 --template=template0`; pg_dump can move data into it"
            )
        # A pooler reports a made-up process id. It may run each transaction in another session,
        # so settings are made per transaction, and by default no statement is prepared.
        [(server_pid,)] = connection.execute("SELECT pg_backend_pid()")
        is_pooled = server_pid != connection.info.backend_pid
        if is_pooled:
            record.info["settings"] = _settings(self._lock_wait_s, local=True)
        else:
            connection.execute(f"""
                SET tcp_keepalives_idle = 15;
                SET tcp_keepalives_interval = 5;
                SET tcp_user_timeout = 30000;
                {_settings(self._lock_wait_s, local=False)}
            """)
        if is_pooled or self._prepare_threshold is not None:
            connection.prepare_threshold = self._prepare_threshold or None
        connection.commit()

    def cursor(self, connection: Any) -> Any:
        """A cursor with binary results, whose floats are exact whatever `extra_float_digits` is."""
        return connection.cursor(binary=True)

    def begin_snapshot(self, connection: Any, cursor: Any) -> None:
        _begin(connection, cursor, "REPEATABLE READ READ ONLY")

    def begin_write(self, connection: Any, cursor: Any) -> None:
        _begin(connection, cursor, "READ COMMITTED")


def _begin(connection: Any, cursor: Any, isolation: str) -> None:
    statements = f"BEGIN ISOLATION LEVEL {isolation}; {connection.info.get('settings', '')}"
    cursor.execute(statements, binary=False, prepare=False)  # so they share one round trip


def _prepare_threshold(given: object) -> int | None:
    """After how many runs a statement is prepared. As in JDBC, 0 is never."""
    if given is None:
        return None
    text = str(given).lower().replace("none", "0")
    if not text.isdecimal():
        raise SetupError("DRIFTREC_DATABASE_URL: prepare_threshold must be a whole number")
    return int(text)


def _check_alive(connection: Any, record: Any, _proxy: object) -> None:
    """Have the pool replace a connection that was dropped while idle."""
    now_s = time.monotonic()
    last_used_s, record.info["used_s"] = record.info.get("used_s", now_s), now_s
    try:
        connection.pgconn.consume_input()  # reads a closing message, if any, without waiting
        connection.pgconn.consume_input()  # raises if the stream has ended after it
        if now_s - last_used_s > _PING_AFTER_S:
            connection.execute("SELECT 1")
    except psycopg.Error as error:
        raise DisconnectionError(str(error)) from None

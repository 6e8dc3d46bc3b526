"""What is particular to SQLite: its settings, its one write lock, and its write-ahead log.

Before 3.51.3, a checkpoint that starts while another connection's commit resets the log can
corrupt the file (https://sqlite.org/wal.html#walresetbug). Automatic checkpoints run after the
write lock is released, so they are off. Ours run under that lock, when nothing can commit.
"""

import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, create_engine, event

# A read that turns into a write fails at once, whatever the timeout, so writers lock first.
_BEGIN_WRITE = "BEGIN IMMEDIATE"
_RETRY_S = 0.002
_WAL_BYTES = 16 * 2**20
"""The size at which the log is checkpointed: four times SQLite's default, to copy less often."""


class Sqlite:
    outages: tuple[type[Exception], ...] = (sqlite3.OperationalError, sqlite3.InterfaceError)

    def __init__(self, url: URL, *, lock_wait_s: int, durable: bool, **pool: Any) -> None:
        self._lock_wait_s, self._durable = lock_wait_s, durable
        self._wal = Path()
        self.engine = create_engine(
            url, max_overflow=-1, connect_args={"timeout": lock_wait_s}, **pool
        )
        event.listen(self.engine, "connect", self._set_up)

    def _set_up(self, connection: sqlite3.Connection, _record: object) -> None:
        # Processes that create the file together race for this switch.
        self._wait_for_lock(connection.cursor(), "PRAGMA journal_mode=WAL")
        connection.executescript(f"""
            PRAGMA synchronous={"FULL" if self._durable else "OFF"};
            PRAGMA secure_delete=ON;
            PRAGMA cache_size=-16000;
            PRAGMA wal_autocheckpoint=0;
            PRAGMA journal_size_limit={_WAL_BYTES};
        """)
        _, _, file = connection.execute("PRAGMA database_list").fetchall()[0]
        self._wal = Path(f"{file}-wal")

    def cursor(self, connection: Any) -> Any:
        return connection.cursor()

    def begin_snapshot(self, connection: Any, cursor: Any) -> None:
        cursor.execute("BEGIN")

    def begin_write(self, connection: Any, cursor: Any) -> None:
        self._wait_for_lock(cursor, _BEGIN_WRITE)
        # The commit that resets the log also cuts its file back to the limit.
        if self._wal_bytes() > _WAL_BYTES and self._checkpoint():
            cursor.execute("ROLLBACK")  # only a transaction that begins afterwards can reset it
            self._wait_for_lock(cursor, _BEGIN_WRITE)

    def truncate_wal(self, wait_s: float) -> bool:
        """Empty the write-ahead log. Returns false if readers prevented that for `wait_s`.

        A TRUNCATE checkpoint is no substitute: if it cannot get the write lock, it runs without.
        """
        deadline = time.monotonic() + wait_s
        with closing(self.engine.raw_connection()) as connection:
            connection.detach()  # it is closed afterwards, with its setting and any transaction
            cursor: Any = connection.cursor()
            cursor.execute("PRAGMA journal_size_limit=0").fetchall()
            while True:
                self._wait_for_lock(cursor, _BEGIN_WRITE)
                is_copied = self._checkpoint()
                cursor.execute("ROLLBACK")
                if is_copied:  # the next commit resets the log; this one writes a single page
                    self._wait_for_lock(cursor, "PRAGMA user_version=0")
                    [(page_bytes,)] = cursor.execute("PRAGMA page_size").fetchall()
                    if self._wal_bytes() < 3 * page_bytes:  # SQLite may write that page twice
                        return True
                if time.monotonic() > deadline:
                    return False
                time.sleep(10 * _RETRY_S)

    def _checkpoint(self) -> bool:
        """Copy the log into the file; true if all was copied. The caller holds the write lock."""
        with closing(self.engine.raw_connection()) as connection:
            cursor: Any = connection.cursor()
            [(is_busy, frames, copied)] = cursor.execute("PRAGMA wal_checkpoint(PASSIVE)")
        return not is_busy and frames == copied

    def _wal_bytes(self) -> int:
        with suppress(FileNotFoundError):
            return self._wal.stat().st_size
        return 0

    def _wait_for_lock(self, cursor: sqlite3.Cursor, statement: str) -> None:
        """Run a statement, retrying while the file is locked. SQLite's own retries slow to one
        every 100 ms, and so keep missing the gaps between an import's chunks."""
        deadline = time.monotonic() + self._lock_wait_s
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
            cursor.execute(f"PRAGMA busy_timeout={1000 * self._lock_wait_s}").fetchall()

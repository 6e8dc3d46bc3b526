"""How Dask's workers read one moment of the log, and where its parts wait during a run."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import delete, select, text

from app.store.database import Database, Transaction
from app.store.query import Query, given, upsert
from app.store.tables import snapshot_parts as parts

_EXPORT = Query(text("SELECT pg_export_snapshot()"))
_BEGIN = Query(text("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"))
_COMMIT, _NOTHING = Query(text("COMMIT")), Query(text("SELECT 1"))
_SAVE = upsert(parts)  # a task may run twice
_LOAD = Query(
    select(parts.c.data).where(parts.c.snapshot == given("snapshot"), parts.c.part == given("part"))
)
_CLEAR = Query(delete(parts).where(parts.c.snapshot <= given("snapshot")))


def export(tx: Transaction) -> str:
    """A name by which others can read this PostgreSQL snapshot, for as long as it is open."""
    return str(tx.value(_EXPORT))


def keep_alive(tx: Transaction) -> None:
    """PostgreSQL ends a transaction that stays idle."""
    tx.value(_NOTHING)


@contextmanager
def imported(database: Database, name: str) -> Iterator[Transaction]:
    """Not through `Database.snapshot`, since no query may come before the import."""
    with database.read() as tx:
        tx.run(_BEGIN)
        tx.run(Query(text(f"SET TRANSACTION SNAPSHOT '{name}'")))  # it takes no parameter
        yield tx
        tx.run(_COMMIT)


def save_part(tx: Transaction, snapshot: int, part: int, data: bytes) -> None:
    tx.run_each(_SAVE, [(snapshot, part, data)])


def load_part(tx: Transaction, snapshot: int, part: int) -> bytes:
    return bytes(tx.value(_LOAD, snapshot=snapshot, part=part))


def clear(tx: Transaction, *, up_to: int) -> None:
    tx.run(_CLEAR, snapshot=up_to)

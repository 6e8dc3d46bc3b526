"""Parts of the event log, stored during a training run for Dask's workers to load."""

from sqlalchemy import delete, insert, select

from app.model import records
from app.model.log import Log
from app.store.database import Transaction
from app.store.query import Query, given
from app.store.tables import snapshot_parts as parts

_INSERT = Query(insert(parts))
_LOAD = Query(
    select(parts.c.data).where(parts.c.snapshot == given("snapshot"), parts.c.part == given("part"))
)
_CLEAR = Query(delete(parts).where(parts.c.snapshot <= given("snapshot")))


def add_part(tx: Transaction, snapshot: int, part: int, log: Log) -> None:
    tx.run_each(_INSERT, [(snapshot, part, records.to_bytes(log))])


def load_part(tx: Transaction, snapshot: int, part: int) -> Log:
    return records.from_bytes(Log, tx.value(_LOAD, snapshot=snapshot, part=part))


def clear(tx: Transaction, *, up_to: int) -> None:
    tx.run(_CLEAR, snapshot=up_to)

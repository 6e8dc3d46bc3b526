"""The types of event in the log, and the values that the site has given some."""

from sqlalchemy import func, select
from sqlalchemy.dialects import postgresql, sqlite

from app.store.database import Transaction
from app.store.query import Query, given
from app.store.tables import event_types, events

_VALUES = Query(select(event_types))
_COUNTS = Query(
    select(events.c.type, func.count())
    .where(events.c.type.is_not(None))
    .group_by(events.c.type)
    .order_by(func.count().desc(), events.c.type)
    .limit(given("limit"))
)
_COUNT = Query(select(func.count()).where(events.c.type == given("name")))
_ROW = {"type": given("name"), "value": given("worth")}
_SET_POSTGRES, _SET_SQLITE = (
    insert.on_conflict_do_update(index_elements=["type"], set_={"value": insert.excluded.value})
    for insert in (dialect.insert(event_types).values(_ROW) for dialect in (postgresql, sqlite))
)
_SET = Query(_SET_POSTGRES, on_sqlite=_SET_SQLITE)
_UNSET = Query(event_types.delete().where(event_types.c.type == given("name")))


def values(tx: Transaction) -> dict[str, float]:
    """Those that are not 1."""
    return dict(tx.all(_VALUES))


def set_value(tx: Transaction, name: str, value: float) -> None:
    if value == 1:
        tx.run(_UNSET, name=name)
    else:
        tx.run(_SET, name=name, worth=value)


def commonest(tx: Transaction, limit: int) -> dict[str, int]:
    """With their counts. This reads the whole log, as does `count`."""
    return dict(tx.all(_COUNTS, limit=limit))


def count(tx: Transaction, name: str) -> int:
    return int(tx.value(_COUNT, name=name))

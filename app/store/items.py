"""The catalogue. Rows are never removed: events and models refer to them by number."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import orjson
from sqlalchemy import false, func, literal_column, or_, select, true, update
from sqlalchemy.dialects import postgresql, sqlite

from app.domain.items import Item
from app.store.database import Row, Transaction
from app.store.query import Query, among, given
from app.store.tables import items

_c = items.c
_COLUMNS = [_c[name] for name in Item._fields]
_NO_METADATA: Any = literal_column("'{}'")
_WITHOUT_METADATA = select(*(_NO_METADATA if c is _c.metadata else c for c in _COLUMNS))
_LOAD_PAGE, _METADATA_PAGE = 20_000, 2000


def _create(insert: Any) -> Any:
    return insert.values(
        item_id=given("id"),
        categories=literal_column("'[]'"),
        available=true(),
        boost=literal_column("1"),
        metadata=_NO_METADATA,
        deleted=false(),
        arrived_us=given("arrived"),
    ).on_conflict_do_nothing()


_CREATE = Query(_create(postgresql.insert(items).inline()), on_sqlite=_create(sqlite.insert(items)))
_NUMBERS = Query(select(_c.item_id, _c.number).where(among(_c.item_id, "ids")))
_BY_ID_ROWS = select(*_COLUMNS).where(among(_c.item_id, "ids")).order_by(_c.item_id)
_BY_ID = Query(_BY_ID_ROWS)
_LOCK = Query(_BY_ID_ROWS.with_for_update())
_SAVE = Query(
    update(items)
    .values({column: given(f"new_{column.name}") for column in list(_c)[2:]})
    .where(_c.number == given("which"))
)
_BRIEF = Query(_WITHOUT_METADATA.where(among(_c.number, "numbers")))
_METADATA = Query(select(_c.number, _c.metadata).where(among(_c.number, "numbers")))
_WHOLE = Query(select(*_COLUMNS).where(among(_c.number, "numbers")).order_by(_c.number))
_BRIEF_PAGE = Query(
    _WITHOUT_METADATA.where(_c.number > given("after")).order_by(_c.number).limit(_LOAD_PAGE)
)
_ONE_TITLED = Query(select(_c.number).where(_c.title.is_not(None)).limit(1))
_IS_UNTITLED = _c.title.is_(None) & _c.available & ~_c.deleted
_UNTITLED = Query(select(_c.item_id).where(_IS_UNTITLED).order_by(_c.number).limit(given("limit")))
_TITLED_OR_UNLISTED = Query(select(_c.item_id).where(among(_c.item_id, "ids"), ~_IS_UNTITLED))
_PAGE_ROWS = (
    select(*_COLUMNS)
    .where(~_c.deleted, _c.item_id > given("after"))
    .order_by(_c.item_id)
    .limit(given("limit"))
)


def _search(find: Any) -> Any:
    """`find` gives a substring's position, so nothing in the text is a wildcard."""
    return _PAGE_ROWS.where(
        or_(
            find(func.coalesce(_c.folded_title, ""), given("folded")) > 0, _c.item_id == given("q")
        ),
        find(_c.categories, given("category")) > 0,
    )


_SEARCH = Query(_search(func.strpos), on_sqlite=_search(func.instr))
_COUNT = Query(select(func.count()).where(~_c.deleted))
_SIZE = Query(select(func.coalesce(func.max(_c.number) + 1, 0)))


def numbers(tx: Transaction, item_ids: Iterable[str]) -> dict[str, int]:
    return dict(tx.all(_NUMBERS, ids=list(item_ids)))


def create(tx: Transaction, arrivals_us: Mapping[str, int]) -> dict[str, int]:
    """Add these items, unless another writer just has. Returns their numbers."""
    tx.run_each(_CREATE, sorted(arrivals_us.items()))
    return numbers(tx, arrivals_us) if arrivals_us else {}


def get_many(tx: Transaction, item_ids: Iterable[str], *, lock: bool = False) -> dict[str, Item]:
    """Deleted ones too."""
    rows = tx.all(_LOCK if lock else _BY_ID, ids=list(item_ids))
    return {item.item_id: item for item in map(_item, rows)}


def save(tx: Transaction, changed: Iterable[Item]) -> None:
    tx.run_each(_SAVE, [_row(item) for item in changed])


def without_metadata(tx: Transaction, item_numbers: Sequence[int]) -> list[Item]:
    return list(map(_item, tx.all(_BRIEF, numbers=list(item_numbers))))


def with_content(tx: Transaction, item_numbers: Sequence[int]) -> Iterator[list[Item]]:
    """Whole items, a page at a time. The numbers are in order, and so are the items."""
    for start in range(0, len(item_numbers), _METADATA_PAGE):
        rows = tx.all(_WHOLE, numbers=list(item_numbers[start : start + _METADATA_PAGE]))
        yield list(map(_item, rows))


def all_without_metadata(tx: Transaction) -> Iterator[list[Item]]:
    after = -1
    while rows := tx.all(_BRIEF_PAGE, after=after):
        yield list(map(_item, rows))
        after = rows[-1][0]


def untitled(tx: Transaction, *, limit: int) -> list[str]:
    """The first available items without a title. There are none if no item has one."""
    return [row[0] for row in tx.all(_UNTITLED, limit=limit)] if tx.all(_ONE_TITLED) else []


def untitled_among(tx: Transaction, item_ids: Sequence[str]) -> list[str]:
    """Those of these that `untitled` would give, once they all exist."""
    if not tx.all(_ONE_TITLED):
        return []
    fine = {row[0] for row in tx.all(_TITLED_OR_UNLISTED, ids=list(item_ids))}
    return [item_id for item_id in item_ids if item_id not in fine]


def metadata_of(tx: Transaction, item_numbers: list[int]) -> Iterator[dict[str, Any]]:
    """In the same order. It is empty for a number that no item has."""
    for start in range(0, len(item_numbers), _METADATA_PAGE):
        wanted = item_numbers[start : start + _METADATA_PAGE]
        found: dict[int, str] = dict(tx.all(_METADATA, numbers=wanted))
        yield from (orjson.loads(found.get(number, "{}")) for number in wanted)


def page(
    tx: Transaction, *, after: str, limit: int, search: str, category: str | None
) -> list[Item]:
    """By id. `search` is part of a title, in any case, or a whole id."""
    # A quote inside a JSON string is escaped, so only a whole element can match these.
    element = "[" if category is None else f"\n  {orjson.dumps(category).decode()}"
    values = {"q": search, "folded": search.casefold(), "category": element}
    return list(map(_item, tx.all(_SEARCH, after=after, limit=limit, **values)))


def count(tx: Transaction) -> int:
    return int(tx.value(_COUNT))


def size(tx: Transaction) -> int:
    """One more than the highest number."""
    return int(tx.value(_SIZE))


def _item(row: Row) -> Item:
    fields = dict(zip(Item._fields, row, strict=True))
    for name in ("categories", "metadata"):
        fields[name] = orjson.loads(fields[name])
    for name in ("available", "deleted"):
        fields[name] = bool(fields[name])
    return Item(**fields)


def _row(item: Item) -> Row:
    return (
        item.title,
        item.title and item.title.casefold(),
        orjson.dumps(item.categories, option=orjson.OPT_INDENT_2).decode(),  # one to a line
        item.available,
        item.boost,
        item.boost_until_us,
        orjson.dumps(item.metadata).decode(),
        item.deleted,
        item.published_at_us,
        item.available_until_us,
        item.arrived_us,
        item.number,
    )

"""Creates, changes, deletes and lists items. Only `save` restores a deleted item."""

from collections.abc import Sequence
from typing import Any

from typing_extensions import TypedDict

from app.domain.errors import InvalidInputError, NotFoundError
from app.domain.items import Item, ItemChange, ItemFields, check_metadata, default_fields
from app.domain.values import format_optional_time
from app.files import ItemRow
from app.service import cursors
from app.service.core import Service
from app.service.event_loop import leave_event_loop
from app.service.state.serving import ServingState
from app.store import items
from app.store.change_record import ChangeRecord


class ItemView(TypedDict):
    item_id: str
    title: str | None
    categories: list[str]
    available: bool
    boost: float
    boost_until: str | None
    metadata: dict[str, Any]
    published_at: str | None
    available_until: str | None


class ItemPage(TypedDict):
    items: list[ItemView]
    next_cursor: str | None


class Saved(TypedDict):
    created: int
    updated: int
    unchanged: int


def save(service: Service, changes: Sequence[ItemChange | ItemRow]) -> tuple[Saved, list[ItemView]]:
    """Set these fields in one transaction, creating or restoring the items."""
    item_ids = {change.item_id for change in changes}
    with service.commit() as commit:
        new = item_ids - items.numbers(commit.tx, item_ids).keys()
        items.create(commit.tx, dict.fromkeys(new, service.clock()))
        before = items.get_many(commit.tx, item_ids, lock=True)
        after = dict(before)
        for change in changes:
            item = after[change.item_id]
            fields = (
                _merged(change, item.metadata) if isinstance(change, ItemRow) else change.fields
            )
            after[item.item_id] = item._replace(**fields, deleted=False)
        changed = [item for key, item in after.items() if key in new or item != before[key]]
        if changed:
            items.save(commit.tx, changed)
            commit.post(ChangeRecord.of_items([item.number for item in changed]))
    created = sum(item.item_id in new or before[item.item_id].deleted for item in changed)
    counts = Saved(
        created=created, updated=len(changed) - created, unchanged=len(after) - len(changed)
    )
    return counts, list(map(view, after.values()))


def check_rows(service: Service, rows: Sequence[ItemRow]) -> None:
    """Fail as `save` would, if a row and the stored item together have too much metadata."""
    with service.database.read() as tx:
        stored = items.get_many(tx, {row.item_id for row in rows if row.metadata_keys})
    metadata = {item_id: item.metadata for item_id, item in stored.items()}
    for row in rows:
        before = metadata.get(row.item_id, {})
        metadata[row.item_id] = _merged(row, before).get("metadata", before)


def _merged(row: ItemRow, stored_metadata: dict[str, Any]) -> ItemFields:
    """The row's fields, with its metadata merged into the stored one and checked for size."""
    fields = row.over(stored_metadata)
    try:
        if stored_metadata and row.metadata_keys:
            check_metadata(fields["metadata"])
    except InvalidInputError as error:
        raise InvalidInputError(
            f"the metadata of {row.item_id!r}, with the keys that it has already, {error}"
        ) from None
    return fields


def update(service: Service, item_id: str, fields: ItemFields, *, delete: bool = False) -> ItemView:
    """Set these fields of an item that exists."""
    with service.commit() as commit:
        item = _present(items.get_many(commit.tx, [item_id], lock=True), item_id)
        item = item._replace(**fields, deleted=delete)
        items.save(commit.tx, [item])
        commit.post(ChangeRecord.of_items([item.number]))
    return view(item)


def delete(service: Service, item_id: str) -> None:
    """Mark an item as deleted and clear its fields. Its events stay in users' histories."""
    update(service, item_id, default_fields(), delete=True)


def get(service: Service, item_id: str) -> ItemView:
    with service.database.read() as tx:
        return view(_present(items.get_many(tx, [item_id]), item_id))


def page(
    service: Service, *, limit: int, cursor: str | None, search: str, category: str | None
) -> ItemPage:
    after = cursors.unseal_id("catalogue", cursor)
    with service.database.read() as tx:
        found = items.page(tx, after=after, limit=limit + 1, search=search, category=category)
    more = cursors.seal_id("catalogue", found[limit - 1].item_id) if len(found) > limit else None
    return ItemPage(items=list(map(view, found[:limit])), next_cursor=more)


def find_item(service: Service, item_id: str) -> tuple[ServingState, int]:
    """The serving state and the item's number in it. Raises if it is unknown or deleted."""
    serving = service.serving
    if item_id not in serving.item_index.numbers:  # another process may have just made it
        leave_event_loop()
        serving = service.follower.catch_up()
    number = serving.item_index.numbers.get(item_id)
    if number is None or number in serving.item_index.deleted:
        raise _no_such_item(item_id)
    return serving, number


def _present(found: dict[str, Item], item_id: str) -> Item:
    if item_id not in found or found[item_id].deleted:
        raise _no_such_item(item_id)
    return found[item_id]


def _no_such_item(item_id: str) -> NotFoundError:
    return NotFoundError(f"item_id: no item has the id {item_id!r}")


def view(item: Item) -> ItemView:
    return ItemView(
        item_id=item.item_id,
        title=item.title,
        categories=item.categories,
        available=item.available,
        boost=item.boost,
        boost_until=format_optional_time(item.boost_until_us),
        metadata=item.metadata,
        published_at=format_optional_time(item.published_at_us),
        available_until=format_optional_time(item.available_until_us),
    )

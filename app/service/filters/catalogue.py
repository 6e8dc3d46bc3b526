"""Filters over one process's catalogue, with bounded caches of columns and of results."""

import threading
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from app.model.arrays import Ints, Mask
from app.service.event_loop import leave_event_loop
from app.service.filters.column import Column
from app.service.filters.evaluate import holds
from app.service.filters.expression import Expression, Field
from app.service.filters.values import MISSING, Kind, Timestamp
from app.service.state.item_index import ItemIndex
from app.store import items
from app.store.database import Database

_COLUMN_BYTES, _MAX_COLUMNS, _MAX_MASKS = 256_000_000, 256, 64
_QUICK_WORK = 100_000
"""Items times operators. That is at most a few milliseconds, when text is put in order."""
_NEVER_READ = -1


class _Kept(NamedTuple):
    """A column as of one revision of the index."""

    column: Column
    revision: int
    text_bytes: int = 0

    def charge(self) -> int:
        size = sum(array.nbytes for array in self.column) + self.text_bytes
        return min(max(size, _COLUMN_BYTES // _MAX_COLUMNS), _COLUMN_BYTES)


_EMPTY = _Kept(Column.of([]), _NEVER_READ)


class CatalogueFilter:
    """A field is read when a filter first names it. After that, only changed items are."""

    def __init__(self, index: ItemIndex) -> None:
        self._index = index
        self._columns: LRUCache[Field, _Kept] = LRUCache(_COLUMN_BYTES, _Kept.charge)
        self._masks: LRUCache[tuple[str, int], Mask] = LRUCache(_MAX_MASKS)
        self._caches = threading.Lock()
        self._reading_all = threading.Lock()

    def passes(self, expression: Expression, database: Database, now_us: int) -> Mask:
        """By item number, for at least the items known before the call. Do not change it."""
        key = expression.text, self._index.revision
        with self._caches:
            mask = self._masks.get(key)
        if mask is None:
            size = self._index.size
            if size * expression.operations > _QUICK_WORK:
                leave_event_loop()
            mask = holds(expression.root, self._current(expression.fields, database), now_us)
            if not expression.fields:
                return np.full(size, mask[0])
            if not expression.uses_now:
                with self._caches:
                    self._masks[key] = mask
        return mask

    def kinds(self, fields: Collection[Field], database: Database) -> dict[Field, set[Kind]]:
        """The kinds of value that each field has in the catalogue."""
        return {
            field: set(map(Kind, np.flatnonzero(np.bincount(column.kinds)).tolist()))
            for field, column in self._current(fields, database).items()
        }

    def _current(self, fields: Collection[Field], database: Database) -> dict[Field, Column]:
        """Columns of one length."""
        kept = self._kept(fields)
        if any(each is _EMPTY for each in kept.values()):
            leave_event_loop()
            with self._reading_all:  # one at a time; whoever waited may find the work done
                kept = self._updated(self._kept(fields), database)
        elif {each.revision for each in kept.values()} - {self._index.revision}:
            leave_event_loop()
            kept = self._updated(kept, database)
        return {field: each.column for field, each in kept.items()}

    def _kept(self, fields: Collection[Field]) -> dict[Field, _Kept]:
        with self._caches:
            return {field: self._columns.get(field, _EMPTY) for field in fields}

    def _updated(self, kept: dict[Field, _Kept], database: Database) -> dict[Field, _Kept]:
        revision, changed_in = self._index.revisions()
        for since in {each.revision for each in kept.values()} - {revision}:
            fields = [field for field, each in kept.items() if each.revision == since]
            rows = np.flatnonzero(changed_in > since)
            for field, new in self._read(fields, rows, database).items():
                old, _, text_bytes = kept[field]
                column = old.updated(rows, new, len(changed_in))
                text_bytes += column.text_bytes(rows) - old.text_bytes(rows)
                kept[field] = _Kept(column, revision, text_bytes)
        with self._caches:
            self._columns.update(kept)
        return kept

    def _read(self, fields: list[Field], rows: Ints, database: Database) -> dict[Field, Column]:
        columns: dict[Field, Column] = {}
        for root in {field.root for field in fields}:
            picked: dict[Field, list[object]] = {f: [] for f in fields if f.root == root}
            for whole in self._roots(root, rows.tolist(), database):
                for field, values in picked.items():
                    values.append(field.pick(whole))
            columns |= {field: Column.of(values) for field, values in picked.items()}
        return columns

    def _roots(self, root: str, numbers: list[int], database: Database) -> Iterator[object]:
        index = self._index
        match root:
            case "metadata":
                with database.read() as tx:
                    yield from items.metadata_of(tx, numbers)
            case "item_id":
                yield from (index.ids[number] for number in numbers)
            case "categories":
                yield from (list(index.categories[number]) for number in numbers)
            case "title":
                for title in map(index.titles.__getitem__, numbers):
                    yield MISSING if title is None else title
            case "published_at":
                for time_us in map(index.published_at_us, numbers):
                    yield MISSING if time_us is None else Timestamp(time_us)


def passes_unknown(expression: Expression, item_ids: list[str], now_us: int) -> Mask:
    """For items that are not in the catalogue: they have an id, and nothing else."""
    blank: dict[str, object] = {"categories": [], "metadata": {}}
    unknown = [blank | {"item_id": item_id} for item_id in item_ids]
    columns = {
        field: Column.of([field.pick(item.get(field.root, MISSING)) for item in unknown])
        for field in expression.fields
    }
    return np.broadcast_to(holds(expression.root, columns, now_us), len(item_ids))

"""Model versions, and which of them is active."""

from typing import Any, NamedTuple

import orjson
from sqlalchemy import delete, insert, select, tuple_, update

from app.model.storage import dump_model, load_model
from app.model.version import Model
from app.store import feed
from app.store.database import Transaction
from app.store.query import Query, given
from app.store.tables import control, model_chunks, models

UNTRAINED = 0
_CHUNK_BYTES = 2**20


class Control(NamedTuple):
    active_version: int
    schedule_held: bool
    """Set by a rollback, so that no scheduled run undoes it."""


class ModelKey(NamedTuple):
    """Identifies a model even across a failover, which may reuse a version's number."""

    version: int
    created_us: int | None


class Version(NamedTuple):
    version: int
    created_us: int
    feed_cursor: feed.Cursor
    summary: dict[str, Any]


_CONTROL_ROW = select(control.c.active_version, control.c.schedule_held)
_CONTROL = Query(_CONTROL_ROW)
_LOCK_CONTROL = Query(_CONTROL_ROW.with_for_update())
_SET_CONTROL = Query(
    update(control).values(active_version=given("version"), schedule_held=given("held"))
)
_ACTIVE = Query(
    select(control.c.active_version, models.c.created_us).outerjoin_from(
        control, models, models.c.version == control.c.active_version
    )
)
_CREATED = Query(select(models.c.created_us).where(models.c.version == given("version")))
_VERSIONS = Query(select(models).order_by(models.c.version.desc()))
_CURSOR = Query(select(models.c.feed_cursor).where(models.c.version == given("version")))
_CHUNKS = Query(
    select(model_chunks.c.data)
    .where(model_chunks.c.version == given("version"))
    .order_by(model_chunks.c.chunk)
)
_CHUNK = Query(
    select(model_chunks.c.data).where(
        model_chunks.c.version == given("version"), model_chunks.c.chunk == given("number")
    )
)
_INSERT, _INSERT_CHUNK = Query(insert(models)), Query(insert(model_chunks))
_DELETE_OLDER = Query(delete(models).where(models.c.version < given("version")))
_DELETE_CHUNKS = Query(delete(model_chunks).where(model_chunks.c.version == given("version")))
_CHUNK_KEY = (model_chunks.c.version, model_chunks.c.chunk)
_AN_OLD_CHUNK = select(*_CHUNK_KEY).where(model_chunks.c.version < given("version")).limit(1)
_DELETE_A_CHUNK = Query(
    delete(model_chunks).where(tuple_(*_CHUNK_KEY).in_(_AN_OLD_CHUNK)).returning(_CHUNK_KEY[1])
)


def get_control(tx: Transaction, *, lock: bool = False) -> Control:
    """The control row. Whoever changes the models or the jobs must `lock` it first."""
    version, held = tx.all(_LOCK_CONTROL if lock else _CONTROL)[0]
    return Control(version, bool(held))


def set_control(tx: Transaction, new: Control) -> None:
    tx.run(_SET_CONTROL, version=new.active_version, held=new.schedule_held)


def active(tx: Transaction) -> ModelKey:
    return ModelKey._make(tx.all(_ACTIVE)[0])


def exists(tx: Transaction, key: ModelKey) -> bool:
    return key.version == UNTRAINED or tx.first(_CREATED, version=key.version) == (key.created_us,)


def versions(tx: Transaction) -> list[Version]:
    """The stored versions, newest first."""
    return [Version(*row[:2], *map(orjson.loads, row[2:])) for row in tx.all(_VERSIONS)]


def load(tx: Transaction, version: int) -> tuple[Model, feed.Cursor]:
    """A model, and the feed positions that its training data reached. Call it in a snapshot."""
    if version == UNTRAINED:
        return Model.untrained(), [0] * feed.LANES
    data = b"".join([chunk for (chunk,) in tx.all(_CHUNKS, version=version)])
    return load_model(data), orjson.loads(tx.value(_CURSOR, version=version))


def chunks(model: Model) -> list[bytes]:
    data = dump_model(model)
    return [data[start : start + _CHUNK_BYTES] for start in range(0, len(data), _CHUNK_BYTES)]


def stage_chunk(tx: Transaction, version: int, number: int, data: bytes) -> None:
    """Store part of a model, unseen until `add`. Chunk 0 first deletes those of a failed run."""
    if number == 0:
        tx.run(_DELETE_CHUNKS, version=version)
    tx.run_each(_INSERT_CHUNK, [(version, number, data)])


def is_staged(tx: Transaction, version: int, number: int, data: bytes) -> bool:
    return tx.first(_CHUNK, version=version, number=number) == (data,)


def add(tx: Transaction, entry: Version) -> None:
    tx.run_each(_INSERT, [(*entry[:2], *(orjson.dumps(part).decode() for part in entry[2:]))])


def remove_before(tx: Transaction, version: int) -> None:
    """Delete older versions. `remove_a_chunk_before` deletes their chunks, one at a time."""
    tx.run(_DELETE_OLDER, version=version)


def remove_a_chunk_before(tx: Transaction, version: int) -> bool:
    """Delete one chunk of an older version. Returns whether there was one."""
    return bool(tx.all(_DELETE_A_CHUNK, version=version))

"""The first schema."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_LANES = 16


def _key(name: str, kind: Any = sa.Integer) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def upgrade() -> None:
    _create_log()
    _create_feed()
    _create_training()


def _create_log() -> None:
    op.create_table(
        "users",
        _key("user_id", _ID),
        _required("event_count", sa.BigInteger),
        _required("last_us", sa.BigInteger),
        _required("last_key", sa.BigInteger),
        _required("revision", sa.BigInteger),
        sa.Column("model_version", sa.Integer),
        sa.Column("belief", sa.LargeBinary),
        sa.Column("interest", sa.LargeBinary),
    )
    op.create_table(
        "events",
        _key("user_id", _ID),
        _key("key", sa.BigInteger),
        _required("item", sa.Integer),
        _required("time_us", sa.BigInteger),
        sa.Column("rating", sa.Double),
        _required("weight", sa.Double),
        sa.Column("type", sa.Text),
        sa.Column("event_id", sa.Text),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "items",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("item_id", _ID, nullable=False, unique=True),
        sa.Column("title", sa.Text),
        sa.Column("folded_title", sa.Text),
        _required("categories", sa.Text),
        _required("available", sa.Boolean),
        _required("boost", sa.Double),
        sa.Column("boost_until_us", sa.BigInteger),
        _required("metadata", sa.Text),
        _required("deleted", sa.Boolean),
    )


def _create_feed() -> None:
    lanes = op.create_table(
        "lanes",
        _key("lane"),
        _required("position", sa.BigInteger),
        _required("changes", sa.BigInteger),
    )
    op.bulk_insert(lanes, [{"lane": n, "position": 0, "changes": 0} for n in range(_LANES)])
    op.create_table(
        "feed", _key("lane"), _key("position", sa.BigInteger), _required("news", sa.LargeBinary)
    )
    op.create_table(
        "activity",
        _key("day"),
        _key("lane"),
        _required("events", sa.BigInteger),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "accuracy",
        _key("hour"),
        _key("lane"),
        _required("ratings", sa.BigInteger),
        _required("covered", sa.BigInteger),
        _required("squared_error", sa.Double),
        _required("baseline_squared_error", sa.Double),
        sqlite_with_rowid=False,
    )


def _create_training() -> None:
    control = op.create_table(
        "control",
        _key("id"),
        _required("active_version", sa.Integer),
        _required("schedule_held", sa.Boolean),
    )
    op.bulk_insert(control, [{"id": 1, "active_version": 0, "schedule_held": False}])
    op.create_table(
        "models",
        _key("version"),
        _required("created_us", sa.BigInteger),
        _required("feed_cursor", sa.Text),
        _required("summary", sa.Text),
    )
    op.create_table(
        "model_chunks", _key("version"), _key("chunk"), _required("data", sa.LargeBinary)
    )
    op.create_table(
        "jobs",
        _key("id"),
        _required("status", sa.Text),
        _required("fresh", sa.Boolean),
        _required("scheduled", sa.Boolean),
        _required("created_us", sa.BigInteger),
        sa.Column("started_us", sa.BigInteger),
        sa.Column("finished_us", sa.BigInteger),
        sa.Column("stage", sa.Text),
        _required("progress", sa.Double),
        _required("objective", sa.Text),
        sa.Column("reason", sa.Text),
        sa.Column("model_version", sa.Integer),
        _required("attempts", sa.Integer),
        sa.Column("lease_until_us", sa.BigInteger),
        _required("changes_seen", sa.BigInteger),
    )
    op.create_table(
        "snapshot_parts",
        _key("snapshot", sa.BigInteger),
        _key("part"),
        _required("data", sa.LargeBinary),
    )

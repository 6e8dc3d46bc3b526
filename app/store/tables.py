"""The schema. A change here needs a migration, and a test compares the two.

Writers lock in one order, so that they cannot deadlock: `control`, users by id, items by id,
then one lane.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    text,
    true,
)

metadata = MetaData()

# Ids sort by code point in both databases, as they do in Python.
Id = Text().with_variant(Text(collation="C"), "postgresql")

_WANTS_SWEEP = text("wants_sweep")
users = Table(
    "users",
    metadata,
    Column("user_id", Id, primary_key=True),
    Column("event_count", BigInteger, nullable=False),
    # The time and key of the last event, in the order in which the filter reads them.
    Column("last_us", BigInteger, nullable=False),
    Column("last_key", BigInteger, nullable=False),
    # Drawn at random whenever the events change.
    Column("revision", BigInteger, nullable=False),
    # The state, and the model that made it; all null after an import, until a replay. Someone who
    # has rated nothing has the prior belief, which is not stored.
    Column("model_version", Integer),
    Column("belief", LargeBinary),
    Column("interest", LargeBinary),
    # The events since the user's checkpoint; null if they have none.
    Column("recent", LargeBinary),
    # Whether a new model is to bring the state up to date.
    Column("wants_sweep", Boolean, nullable=False, server_default=true()),
    Index("users_to_sweep", "user_id", sqlite_where=_WANTS_SWEEP, postgresql_where=_WANTS_SWEEP),
)

# A user's row as it was before its `recent` events, under the same model.
checkpoints = Table(
    "checkpoints",
    metadata,
    Column("user_id", Id, primary_key=True),
    Column("event_count", BigInteger, nullable=False),
    Column("last_us", BigInteger, nullable=False),
    Column("last_key", BigInteger, nullable=False),
    Column("belief", LargeBinary),
    Column("interest", LargeBinary, nullable=False),
)

events = Table(
    "events",
    metadata,
    Column("user_id", Id, primary_key=True),
    Column("key", BigInteger, primary_key=True, autoincrement=False),
    Column("item", Integer, nullable=False),
    Column("time_us", BigInteger, nullable=False),
    Column("rating", Double),
    Column("weight", Double, nullable=False),
    Column("type", Text),
    Column("event_id", Text),
    sqlite_with_rowid=False,
)

items = Table(
    "items",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("item_id", Id, nullable=False, unique=True),
    Column("title", Text),
    # SQLite can fold the case of ASCII only, so search reads a copy folded in Python.
    Column("folded_title", Text),
    Column("categories", Text, nullable=False),
    Column("available", Boolean, nullable=False),
    Column("boost", Double, nullable=False),
    Column("boost_until_us", BigInteger),
    Column("metadata", Text, nullable=False),
    Column("deleted", Boolean, nullable=False),
    Column("published_at_us", BigInteger),
    Column("available_until_us", BigInteger),
    Column("arrived_us", BigInteger),
)

# Only the types whose value has been set.
event_types = Table(
    "event_types",
    metadata,
    Column("type", Id, primary_key=True),
    Column("value", Double, nullable=False),
)

lanes = Table(
    "lanes",
    metadata,
    Column("lane", Integer, primary_key=True, autoincrement=False),
    Column("position", BigInteger, nullable=False),
    # How many events have been added or removed through this lane.
    Column("changes", BigInteger, nullable=False),
    # Each commit draws a stamp at random, which tells it from others that had the same position.
    Column("stamp", BigInteger, nullable=False, server_default="0"),
    Column("previous_stamp", BigInteger, nullable=False, server_default="0"),
)

feed = Table(
    "feed",
    metadata,
    Column("lane", Integer, primary_key=True, autoincrement=False),
    Column("position", BigInteger, primary_key=True, autoincrement=False),
    Column("record", LargeBinary, nullable=False),
    Column("previous_stamp", BigInteger, nullable=False, server_default="0"),
)

activity = Table(
    "activity",
    metadata,
    Column("day", Integer, primary_key=True, autoincrement=False),
    Column("lane", Integer, primary_key=True, autoincrement=False),
    Column("events", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

accuracy = Table(
    "accuracy",
    metadata,
    Column("hour", Integer, primary_key=True, autoincrement=False),
    Column("lane", Integer, primary_key=True, autoincrement=False),
    Column("ratings", BigInteger, nullable=False),
    Column("covered", BigInteger, nullable=False),
    Column("squared_error", Double, nullable=False),
    Column("baseline_squared_error", Double, nullable=False),
    sqlite_with_rowid=False,
)

_HAS_LIST_ID = text("list_id IS NOT NULL")
impressions = Table(
    "impressions",
    metadata,
    Column("user_id", Id, primary_key=True),
    Column("time_us", BigInteger, primary_key=True, autoincrement=False),
    Column("key", BigInteger, primary_key=True, autoincrement=False),
    # Ids, not numbers: an impression creates no item.
    Column("items", Text, nullable=False),
    Column("list_id", Text),
    Column("placement", Text),
    Column("experiment", BigInteger),
    Column("variant", Integer),
    # The events that followed from it, in JSON; null if none did.
    Column("credits", Text),
    Index("impressions_by_time", "time_us"),
    Index(
        "impressions_by_list",
        "user_id",
        "key",
        sqlite_where=_HAS_LIST_ID,
        postgresql_where=_HAS_LIST_ID,
    ),
    sqlite_with_rowid=False,
)

# Totals by the impressions' own days. The empty text stands for no placement, or no type.
outcomes = Table(
    "outcomes",
    metadata,
    Column("day", Integer, primary_key=True, autoincrement=False),
    Column("placement", Id, primary_key=True),
    Column("lane", Integer, primary_key=True, autoincrement=False),
    Column("impressions", BigInteger, nullable=False),
    Column("taken", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

outcome_types = Table(
    "outcome_types",
    metadata,
    Column("day", Integer, primary_key=True, autoincrement=False),
    Column("placement", Id, primary_key=True),
    Column("type", Id, primary_key=True),
    Column("lane", Integer, primary_key=True, autoincrement=False),
    Column("taken", BigInteger, nullable=False),
    Column("events", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

experiments = Table(
    "experiments",
    metadata,
    Column("name", Id, primary_key=True),
    Column("number", BigInteger, nullable=False),
    Column("secret", LargeBinary, nullable=False),
    Column("started_us", BigInteger, nullable=False),
    Column("variants", Text, nullable=False),
    sqlite_with_rowid=False,
)

experiment_users = Table(
    "experiment_users",
    metadata,
    Column("user_id", Id, primary_key=True),
    Column("experiment", BigInteger, primary_key=True, autoincrement=False),
    Column("variant", Integer, primary_key=True, autoincrement=False),
    Column("impressions", BigInteger, nullable=False),
    Column("taken", BigInteger, nullable=False),
    Index("experiment_users_by_experiment", "experiment"),
    sqlite_with_rowid=False,
)

# The fields of `app.model.experiments.Sums`.
experiment_sums = Table(
    "experiment_sums",
    metadata,
    Column("experiment", BigInteger, primary_key=True, autoincrement=False),
    Column("variant", Integer, primary_key=True, autoincrement=False),
    Column("lane", Integer, primary_key=True, autoincrement=False),
    Column("users", Double, nullable=False),
    Column("takers", Double, nullable=False),
    Column("impressions", Double, nullable=False),
    Column("taken", Double, nullable=False),
    Column("weight", Double, nullable=False),
    Column("gain", Double, nullable=False),
    Column("weight_squared", Double, nullable=False),
    Column("gain_squared", Double, nullable=False),
    Column("weight_gain", Double, nullable=False),
    sqlite_with_rowid=False,
)

list_quality = Table(
    "list_quality",
    metadata,
    Column("hour", Integer, primary_key=True, autoincrement=False),
    Column("lane", Integer, primary_key=True, autoincrement=False),
    Column("events", BigInteger, nullable=False),
    Column("hits", BigInteger, nullable=False),
    Column("trending_hits", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# One row.
control = Table(
    "control",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("active_version", Integer, nullable=False),
    # After a rollback, until someone asks for a retrain.
    Column("schedule_held", Boolean, nullable=False),
)

models = Table(
    "models",
    metadata,
    Column("version", Integer, primary_key=True, autoincrement=False),
    Column("created_us", BigInteger, nullable=False),
    Column("feed_cursor", Text, nullable=False),
    Column("summary", Text, nullable=False),
)

model_chunks = Table(
    "model_chunks",
    metadata,
    Column("version", Integer, primary_key=True, autoincrement=False),
    Column("chunk", Integer, primary_key=True, autoincrement=False),
    Column("data", LargeBinary, nullable=False),
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("status", Text, nullable=False),
    Column("fresh", Boolean, nullable=False),
    Column("scheduled", Boolean, nullable=False),
    Column("created_us", BigInteger, nullable=False),
    Column("started_us", BigInteger),
    Column("finished_us", BigInteger),
    Column("stage", Text),
    Column("progress", Double, nullable=False),
    Column("objective", Text, nullable=False),
    Column("reason", Text),
    Column("model_version", Integer),
    Column("attempts", Integer, nullable=False),
    Column("lease_until_us", BigInteger),
    Column("changes_seen", BigInteger, nullable=False),
)

# The log, without user ids, for the length of one run on a Dask cluster.
snapshot_parts = Table(
    "snapshot_parts",
    metadata,
    Column("snapshot", BigInteger, primary_key=True, autoincrement=False),
    Column("part", Integer, primary_key=True, autoincrement=False),
    Column("data", LargeBinary, nullable=False),
)

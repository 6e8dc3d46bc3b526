"""Impressions, their outcomes, experiments, and live list quality."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_HAS_LIST_ID = sa.text("list_id IS NOT NULL")


def upgrade() -> None:
    op.create_table(
        "impressions",
        sa.Column("user_id", _ID, primary_key=True),
        sa.Column("time_us", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("key", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("items", sa.Text, nullable=False),
        sa.Column("list_id", sa.Text),
        sa.Column("placement", sa.Text),
        sa.Column("experiment", sa.BigInteger),
        sa.Column("variant", sa.Integer),
        sa.Column("credits", sa.Text),
        sa.Index("impressions_by_time", "time_us"),
        sa.Index(
            "impressions_by_list",
            "user_id",
            "key",
            sqlite_where=_HAS_LIST_ID,
            postgresql_where=_HAS_LIST_ID,
        ),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "outcomes",
        sa.Column("day", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("placement", _ID, primary_key=True),
        sa.Column("lane", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("impressions", sa.BigInteger, nullable=False),
        sa.Column("taken", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "outcome_types",
        sa.Column("day", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("placement", _ID, primary_key=True),
        sa.Column("type", _ID, primary_key=True),
        sa.Column("lane", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("taken", sa.BigInteger, nullable=False),
        sa.Column("events", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "experiments",
        sa.Column("name", _ID, primary_key=True),
        sa.Column("number", sa.BigInteger, nullable=False),
        sa.Column("secret", sa.LargeBinary, nullable=False),
        sa.Column("started_us", sa.BigInteger, nullable=False),
        sa.Column("variants", sa.Text, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "experiment_users",
        sa.Column("user_id", _ID, primary_key=True),
        sa.Column("experiment", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("variant", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("impressions", sa.BigInteger, nullable=False),
        sa.Column("taken", sa.BigInteger, nullable=False),
        sa.Index("experiment_users_by_experiment", "experiment"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "experiment_sums",
        sa.Column("experiment", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("variant", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("lane", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("users", sa.Double, nullable=False),
        sa.Column("takers", sa.Double, nullable=False),
        sa.Column("impressions", sa.Double, nullable=False),
        sa.Column("taken", sa.Double, nullable=False),
        sa.Column("weight", sa.Double, nullable=False),
        sa.Column("gain", sa.Double, nullable=False),
        sa.Column("weight_squared", sa.Double, nullable=False),
        sa.Column("gain_squared", sa.Double, nullable=False),
        sa.Column("weight_gain", sa.Double, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "list_quality",
        sa.Column("hour", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("lane", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("events", sa.BigInteger, nullable=False),
        sa.Column("hits", sa.BigInteger, nullable=False),
        sa.Column("trending_hits", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )

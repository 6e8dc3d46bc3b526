"""Stamps on the feed's commits, by which a process tells that the database has gone back."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.alter_column("feed", "news", new_column_name="record")
    for table, name in (
        ("lanes", "stamp"),
        ("lanes", "previous_stamp"),
        ("feed", "previous_stamp"),
    ):
        op.add_column(table, sa.Column(name, sa.BigInteger, nullable=False, server_default="0"))

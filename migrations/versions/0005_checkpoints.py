"""Checkpoints of long histories, and which users a new model brings up to date."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_WANTS_SWEEP = sa.text("wants_sweep")


def upgrade() -> None:
    op.add_column("users", sa.Column("recent", sa.LargeBinary))
    op.add_column(
        "users", sa.Column("wants_sweep", sa.Boolean, nullable=False, server_default=sa.true())
    )
    op.create_index(
        "users_to_sweep",
        "users",
        ["user_id"],
        sqlite_where=_WANTS_SWEEP,
        postgresql_where=_WANTS_SWEEP,
    )
    op.create_table(
        "checkpoints",
        sa.Column("user_id", _ID, primary_key=True),
        sa.Column("event_count", sa.BigInteger, nullable=False),
        sa.Column("last_us", sa.BigInteger, nullable=False),
        sa.Column("last_key", sa.BigInteger, nullable=False),
        sa.Column("belief", sa.LargeBinary),
        sa.Column("interest", sa.LargeBinary, nullable=False),
    )

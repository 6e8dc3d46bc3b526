"""Items' dates, and what each event type is worth."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    for name in ("published_at_us", "available_until_us", "arrived_us"):
        op.add_column("items", sa.Column(name, sa.BigInteger))
    op.execute("""
        UPDATE items SET arrived_us = earliest.time_us
        FROM (SELECT item, min(time_us) AS time_us FROM events GROUP BY item) AS earliest
        WHERE earliest.item = items.number
    """)
    op.create_table(
        "event_types",
        sa.Column("type", _ID, primary_key=True),
        sa.Column("value", sa.Double, nullable=False),
    )
    # States have a new layout. One that names no model is replayed from its user's events.
    op.execute("UPDATE users SET model_version = NULL, belief = NULL, interest = NULL")

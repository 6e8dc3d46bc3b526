"""Runs inside the transaction, and under the lock, that `app.store.migrate` has taken."""

from alembic import context

from app.store.migrate import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()

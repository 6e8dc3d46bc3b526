"""PostgreSQL's statistics. Without them it takes every user for a two-hundredth of the log, and
reads the whole table to find a few. Autovacuum gathers them too, but later, and may be off."""

from contextlib import suppress

from sqlalchemy import text

from app.domain.errors import UnavailableError
from app.store.database import Database
from app.store.query import Query

_MANY_ROWS = 10_000
_ANALYZE = Query(text("ANALYZE (SKIP_LOCKED) events, impressions, items, users"))


def after_loading(database: Database, rows: int) -> None:
    """The rows are stored already, so an outage now is no failure."""
    if rows >= _MANY_ROWS and not database.is_sqlite:
        with suppress(UnavailableError), database.write() as tx:
            tx.run(_ANALYZE)

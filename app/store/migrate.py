"""Brings a database to this version's schema."""

from pathlib import Path

from sqlalchemy import Connection, inspect
from sqlalchemy.exc import DBAPIError

from app.domain.errors import SetupError
from app.store.database import Database
from app.store.tables import metadata

REVISION = "0002"
"""The newest migration. Knowing it here spares most starts the import of Alembic."""
VERSION_TABLE = "driftrec_version"

_ADVISORY_LOCK = int.from_bytes(b"driftrec")


def migrate(database: Database) -> bool:
    """Returns whether anything changed. Any number of processes may call this at once."""
    try:
        with database.engine.connect() as connection:
            if _revision(connection) == REVISION:
                return False
            run = connection.exec_driver_sql
            run(database.begin_write)
            try:
                if not database.is_sqlite:
                    run("SET LOCAL lock_timeout = 0")
                    run(f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK})")
                changed = _upgrade(connection)
                run("COMMIT")
            except BaseException:
                connection.invalidate()
                raise
            return changed
    except DBAPIError as error:
        raise database.explain(error) from None


def _revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table(VERSION_TABLE):
        return None
    return connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()


def _upgrade(connection: Connection) -> bool:
    from alembic import command
    from alembic.config import Config
    from alembic.script import ScriptDirectory

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(scripts()).replace("%", "%%"))
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    found = _revision(connection)
    if found is None:
        _check_names_are_free(connection)
    elif found not in known:
        raise SetupError(
            f"the database was written by a newer driftrec: its format is {found}, and this "
            f"version reads up to {REVISION}. Upgrade driftrec; the database was not changed"
        )
    command.upgrade(config, "head")
    return found != REVISION


def _check_names_are_free(connection: Connection) -> None:
    if taken := sorted(set(inspect(connection).get_table_names()) & set(metadata.tables)):
        raise SetupError(
            f"the database has tables that driftrec did not make ({', '.join(taken)}): "
            "give it a database, or a PostgreSQL schema, of its own"
        )


def scripts() -> Path:
    """Inside `app` when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "migrations"
    return installed if installed.is_dir() else package.parent / "migrations"

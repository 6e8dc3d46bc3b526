"""Brings a database to this version's schema."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import Connection, inspect

from app.domain.errors import SetupError
from app.store.database import Database
from app.store.tables import metadata

if TYPE_CHECKING:
    from alembic.config import Config

REVISION = "0005"
"""The newest migration. Knowing it here spares most starts the import of Alembic."""
VERSION_TABLE = "driftrec_version"

_ADVISORY_LOCK = int.from_bytes(b"driftrec")


def migrate(database: Database) -> bool:
    """Upgrade the schema; true if it changed. Any number of processes may call this at once."""
    with database.connection(write=False) as connection:
        if revision(connection) == REVISION:
            return False
    with schema_lock(database) as connection:
        found = revision(connection)
        upgrade(connection)
    return found != REVISION


@contextmanager
def schema_lock(database: Database) -> Iterator[Connection]:
    """A write transaction during which no other process migrates."""
    with database.connection(write=True) as connection:
        if not database.is_sqlite:
            connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK})")
        yield connection


def revision(connection: Connection) -> str | None:
    """The database's format, or None if driftrec has never opened it."""
    if not inspect(connection).has_table(VERSION_TABLE):
        return None
    return connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()


def upgrade(connection: Connection, to: str = REVISION) -> None:
    """Run the migrations up to the format `to`. Call it under `schema_lock`."""
    from alembic import command

    if (found := revision(connection)) is None:
        _check_names_are_free(connection)
    else:
        check_known(found, "the database")
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, to)


def check_known(found: str, what: str) -> None:
    """Refuse a format that this version has no migration for."""
    from alembic.script import ScriptDirectory

    migrations = ScriptDirectory.from_config(_config()).walk_revisions()
    if found not in {script.revision for script in migrations}:
        raise SetupError(
            f"{what} was written by a newer driftrec: its format is {found}, and this "
            f"version reads up to {REVISION}. Upgrade driftrec; the database was not changed"
        )


def _config() -> "Config":
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(scripts()).replace("%", "%%"))
    return config


def _check_names_are_free(connection: Connection) -> None:
    if taken := sorted(set(inspect(connection).get_table_names()) & set(metadata.tables)):
        raise SetupError(
            f"the database has tables that driftrec did not make ({', '.join(taken)}): "
            "give it a database, or a PostgreSQL schema, of its own"
        )


def scripts() -> Path:
    """The migrations' folder: inside `app` when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "migrations"
    return installed if installed.is_dir() else package.parent / "migrations"

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.script import ScriptDirectory

from app.domain.errors import SetupError
from app.store import feed, migrate, models
from app.store.database import Database
from app.store.tables import metadata
from tests.servers import run

_SQLITE_SCHEMA = ["SELECT tbl_name, name, sql FROM sqlite_master"]
_POSTGRES_SCHEMA = [
    """SELECT table_name, ordinal_position, column_name, data_type, is_nullable, column_default,
    collation_name FROM information_schema.columns WHERE table_schema = current_schema""",
    "SELECT tablename, indexdef FROM pg_indexes WHERE schemaname = current_schema",
    """SELECT conrelid::regclass::text, conname, pg_get_constraintdef(oid) FROM pg_constraint
    WHERE connamespace = current_schema::regnamespace""",
]


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as database:
        yield database


def execute(database, sql):
    with database.engine.connect() as connection:
        result = connection.exec_driver_sql(sql)
        return result.all() if result.returns_rows else None


def schema(database):
    """In the database's own words, which include collations and WITHOUT ROWID."""
    queries = _SQLITE_SCHEMA if database.is_sqlite else _POSTGRES_SCHEMA
    rows = [tuple(row) for sql in queries for row in execute(database, sql)]
    # SQLite keeps a statement's own spacing, which differs for a column that was added later.
    return {
        tuple(" ".join(str(cell).split()) for cell in row)
        for row in rows
        if row[0] != migrate.VERSION_TABLE
    }


def test_migrations_yield_exactly_the_declared_schema(database):
    assert migrate.migrate(database)
    assert not migrate.migrate(database)
    migrated = schema(database)
    metadata.drop_all(database.engine)
    assert not schema(database)
    metadata.create_all(database.engine)
    assert migrated == schema(database)


def test_the_constants_in_the_code_match_the_migrations(database):
    assert ScriptDirectory(migrate.scripts()).get_heads() == [migrate.REVISION]
    migrate.migrate(database)
    assert sorted(execute(database, "SELECT lane FROM lanes")) == [(n,) for n in range(feed.LANES)]
    with database.read() as tx:
        assert models.get_control(tx) == (models.UNTRAINED, False)


def test_of_many_that_start_together_one_migrates(database):
    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(migrate.migrate, [database] * 6)) == 1


def test_a_migration_that_fails_leaves_nothing(database):
    execute(database, "CREATE VIEW snapshot_parts AS SELECT 1 AS one")  # the last table's name
    before = schema(database)
    with pytest.raises(Exception, match="snapshot_parts"):
        migrate.migrate(database)
    assert schema(database) == before
    execute(database, "DROP VIEW snapshot_parts")
    assert migrate.migrate(database)


def test_a_database_from_a_newer_version_is_refused_and_unchanged(database, database_url, tmp_path):
    migrate.migrate(database)
    execute(database, f"UPDATE {migrate.VERSION_TABLE} SET version_num = '9999'")
    execute(database, "DROP TABLE activity")
    before = schema(database)
    ended = run("serve", "--port", 0, cwd=tmp_path, database_url=database_url)
    assert ended.returncode == 1
    assert ended.stderr.startswith("error: the database was written by a newer driftrec")
    assert schema(database) == before
    assert execute(database, f"SELECT * FROM {migrate.VERSION_TABLE}") == [("9999",)]


def test_another_programs_tables_are_left_alone(database):
    execute(database, "CREATE TABLE users (name TEXT)")
    before = schema(database)
    with pytest.raises(SetupError, match=r"did not make \(users\)"):
        migrate.migrate(database)
    assert schema(database) == before

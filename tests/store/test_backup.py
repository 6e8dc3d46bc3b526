import gzip
import io
import json
import os
import tracemalloc
from contextlib import closing
from importlib.metadata import version

import pytest
from sqlalchemy import inspect, select

from app.domain.errors import DriftrecError, InvalidInputError
from app.store import backup, migrate, models, tables
from app.store.database import Database
from tests.client import Client
from tests.logs import START, event
from tests.servers import run
from tests.store.released import FOLDER, answers, fill, open_release


def dump(url, path):
    with closing(Database(url)) as database, path.open("wb") as out:
        backup.dump(database, out)
    return path


def restore(url, path):
    with closing(Database(url)) as database:
        return backup.restore(database, path)


def contents(url):
    with closing(Database(url)) as database, database.engine.connect() as connection:
        names = inspect(connection).get_table_names()
        return {
            name: sorted(map(repr, connection.execute(select(table))))
            for name, table in tables.metadata.tables.items()
            if name in names
        }


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A database with a row in every table, and its backup."""
    folder = tmp_path_factory.mktemp("source")
    url = f"sqlite:///{folder / 'source.db'}"
    with open_release(folder / "source.db") as api:
        fill(api)
        api.rate("tab\\t", 'line \\N "', 10 / 3, START)
    samples = {int: 2**31 - 1, float: float("inf"), str: "é\n", bytes: b"\0\xff", bool: True}
    with closing(Database(url)) as database, database.connection(write=True) as connection:
        for table in tables.metadata.sorted_tables:
            if not connection.execute(select(table)).all():
                row = {column.name: samples[column.type.python_type] for column in table.c}
                connection.execute(table.insert(), row)
    return url, dump(url, folder / "backup")


def test_every_table_comes_back_exactly_through_either_database(source, database_url, tmp_path):
    url, file = source
    restore(database_url, file)
    rounding = "%20-cextra_float_digits%3D0" if "postgres" in database_url else ""
    restore(
        last := f"sqlite:///{tmp_path / 'last.db'}", dump(database_url + rounding, tmp_path / "b")
    )
    assert contents(url) == contents(database_url) == contents(last)
    assert all(contents(last)[name] for name in tables.metadata.tables)


def test_a_releases_backup_is_migrated_and_takes_new_items(database_url, tmp_path):
    old = tmp_path / "old.db"
    old.write_bytes(gzip.decompress((FOLDER / "0.1.0.sqlite.gz").read_bytes()))
    file = dump(f"sqlite:///{old}", tmp_path / "backup")
    with gzip.open(file) as lines:
        assert json.loads(lines.readline())["format"] == "0001"
    with closing(Database(database_url)) as database:
        migrate.migrate(database)  # as starting the service would
    restore(database_url, file)
    with open_release(old) as original, Client.of(database_url, original.service.clock) as api:
        found, wanted = answers(api), answers(original)
        for name in ("events", "catalogue", "models", "predictions", "lists"):
            assert found[name] == wanted[name]
        api.tell([event("zoe", "never-seen", 4)])
        assert api.read("users", "zoe", "ratings")["ratings"][0]["item_id"] == "never-seen"


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


def edited(change):
    return lambda data: gzip.compress(b"".join(change(list(io.BytesIO(gzip.decompress(data))))), 1)


SPOILERS = {
    "empty": lambda data: b"",
    "half": lambda data: data[: len(data) // 2],
    "last byte": lambda data: data[:-1],
    "one bit": flipped,
    "not gzip": lambda data: b"user,item\n",
    "an export": edited(lambda lines: [b'{"user_id": "ann"}\n']),
    "no end": edited(lambda lines: lines[:-1]),
    "half a line": edited(lambda lines: [*lines[:-2], lines[-2][:3]]),
    "a row less": edited(lambda lines: [*lines[:-2], lines[-1]]),
    "newer": edited(lambda lines: [b'{"kind":"driftrec backup","format":"9999"}\n', *lines[1:]]),
}


def test_a_spoiled_or_newer_backup_is_refused_and_leaves_nothing(source, database_url, tmp_path):
    for name, spoil in SPOILERS.items():
        (file := tmp_path / "spoiled").write_bytes(spoil(source[1].read_bytes()))
        with pytest.raises(DriftrecError, match="newer" if name == "newer" else "damaged"):
            restore(database_url, file)
        assert contents(database_url) == {}, name


def test_a_database_that_holds_anything_is_refused_and_unchanged(source, api, database_url):
    api.call("PUT", "/v1/items/only", {"title": "Only"})
    before = contents(database_url)
    with pytest.raises(InvalidInputError, match="holds data"):
        restore(database_url, source[1])
    assert contents(database_url) == before


def test_memory_does_not_grow_with_the_database(database_url, tmp_path):
    with closing(Database(database_url)) as database:
        migrate.migrate(database)
        with database.write() as tx:
            for number in range(300):
                models.stage_chunk(tx, 1, number, os.urandom(100) * 1000)
    tracemalloc.start()
    try:
        restore(f"sqlite:///{tmp_path / 'copy.db'}", dump(database_url, tmp_path / "backup"))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 10e6  # of 30 MB


@pytest.mark.processes
def test_the_commands_say_what_they_did_and_spare_the_database(source, sqlite_url, tmp_path):
    def driftrec(*arguments):
        return run(*arguments, cwd=tmp_path, database_url=sqlite_url)

    assert driftrec("--version").stdout == (
        f"driftrec {version('driftrec')}, database format {migrate.REVISION}\n"
    )
    assert "there is no database" in driftrec("backup", "copy").stderr
    assert "and 2 models" in driftrec("restore", source[1]).stdout
    assert "the database itself" in driftrec("backup", "driftrec.db").stderr
    assert "cannot write" in driftrec("backup", "nowhere/copy").stderr
    assert [path.name for path in tmp_path.iterdir()] == ["driftrec.db"]

"""Backups: every table at one moment, in a file that restores into either database.

The file is gzipped JSON lines: a header with the database's format; for each table, an object that
names it and its columns, then an array for each row; and last, the number of rows. Bytes are in
base64. A backup restores into the schema of its own format, which is then migrated as usual.
"""

import gzip
import io
import math
import zlib
from base64 import b64decode, b64encode
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby, islice
from pathlib import Path
from typing import IO, Any

import orjson
from sqlalchemy import Connection, MetaData, Table, func, select

from app.domain.errors import InvalidInputError, SetupError
from app.store import migrate, planner, tables
from app.store.database import Database

_KIND = "driftrec backup"
_SEEDED = (tables.control.name, tables.lanes.name)
"""Tables that have rows in an empty database."""
_BLOCK_BYTES = 2**20

Converters = dict[type, Callable[[Any], Any]]
_TO_JSON: Converters = {
    bytes: lambda data: b64encode(data).decode(),
    float: lambda number: number if math.isfinite(number) else repr(number),
    bool: bool,  # SQLite has only 0 and 1
}
_FROM_JSON: Converters = {bytes: b64decode, float: float}


def dump(database: Database, out: IO[bytes]) -> Counter[str]:
    """Write a backup, without migrating or holding up writers. Returns each table's row count."""
    counts: Counter[str] = Counter()
    with (
        database.connection(write=False) as connection,
        gzip.GzipFile("", "wb", compresslevel=1, fileobj=out) as packed,
        io.BufferedWriter(packed, _BLOCK_BYTES) as lines,
    ):

        def write(value: object) -> None:
            lines.write(orjson.dumps(value, option=orjson.OPT_APPEND_NEWLINE))

        if (revision := migrate.revision(connection)) is None:
            raise SetupError(f"there is nothing of driftrec's to back up in {database.url}")
        migrate.check_known(revision, "the database")
        write({"kind": _KIND, "format": revision})
        for table in _stored_tables(connection):
            write({"table": str(table.name), "columns": [str(c.name) for c in table.c]})
            for row in _converted(table, _select_all(connection, table), _TO_JSON):
                write(row)
                counts[table.name] += 1
        write({"rows": counts.total()})
    return counts


def restore(database: Database, path: Path) -> Counter[str]:
    """Fill an empty database, in one transaction. Returns each table's row count."""
    revision = _verified_format(path)
    with migrate.schema_lock(database) as connection, _reading(path) as lines:
        _drop_empty_tables(connection)
        migrate.upgrade(connection, to=revision)
        missing = {str(table.name): table for table in _stored_tables(connection)}
        counts: Counter[str] = Counter()
        expected = None
        for heading, rows in _sections(lines):
            if table_name := heading.get("table"):
                table = missing.pop(table_name, None)
                if table is None or heading.get("columns") != table.c.keys():
                    raise _damaged(path, f"its table {table_name} is not that of format {revision}")
                counts[table_name] = _fill(connection, table, _converted(table, rows, _FROM_JSON))
            expected = heading.get("rows")
        if missing or expected != counts.total():
            raise _damaged(path, "some of its rows are missing")
        migrate.upgrade(connection)
    planner.after_loading(database, counts.total())
    return counts


def _stored_tables(connection: Connection) -> list[Table]:
    """The declared tables, as this database has them: its format may be an older one."""
    found = MetaData()
    found.reflect(connection, only=lambda name, _: name in tables.metadata.tables)
    return found.sorted_tables


def _converted(
    table: Table, rows: Iterable[Sequence[Any]], converters: Converters
) -> Iterator[list[Any]]:
    kinds = [column.type.python_type for column in table.c]
    steps = [(n, converters[kind]) for n, kind in enumerate(kinds) if kind in converters]
    for row in map(list, rows):
        for n, convert in steps:
            if row[n] is not None:
                row[n] = convert(row[n])
        yield row


def _select_all(connection: Connection, table: Table) -> Iterable[Sequence[Any]]:
    """A table's rows, streamed so that only one is in memory at a time."""
    driver: Any = connection.connection
    sql = str(select(table).compile(connection))
    is_sqlite = connection.dialect.name == "sqlite"
    rows: Iterable[Any] = (
        driver.execute(sql) if is_sqlite else driver.cursor(binary=True).stream(sql)
    )
    return rows


def _fill(connection: Connection, table: Table, rows: Iterable[Sequence[Any]]) -> int:
    """Replace a table's rows. Returns how many it has now."""
    cursor: Any = connection.connection.cursor()
    name = f'"{table.name}"'
    connection.execute(table.delete())
    if connection.dialect.name == "sqlite":
        cursor.executemany(f"INSERT INTO {name} VALUES ({','.join('?' * len(table.c))})", rows)
        return int(cursor.rowcount)
    with cursor.copy(f"COPY {name} FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)
    if (serial := table.autoincrement_column) is not None:  # new rows are numbered after these
        sequence = func.pg_get_serial_sequence(name, serial.name)
        connection.execute(select(func.setval(sequence, func.max(serial))))
    connection.exec_driver_sql(f"ANALYZE {name}")
    return int(cursor.rowcount)


def _drop_empty_tables(connection: Connection) -> None:
    """Drop the schema, which may be of another format than the backup. Raises if it holds data."""
    if (revision := migrate.revision(connection)) is None:
        return
    migrate.check_known(revision, "the database")
    for table in reversed(_stored_tables(connection)):
        if connection.dialect.name != "sqlite":  # or a row could arrive after the check
            connection.exec_driver_sql(f'LOCK TABLE "{table.name}"')
        if table.name not in _SEEDED and connection.execute(select(table).limit(1)).all():
            raise InvalidInputError(
                f"the database holds data (in {table.name}), and was not changed: "
                "point DRIFTREC_DATABASE_URL at an empty one"
            )
        table.drop(connection)
    connection.exec_driver_sql(f"DROP TABLE {migrate.VERSION_TABLE}")


def _verified_format(path: Path) -> str:
    """The backup's format. Reads the whole file, so that gzip verifies its checksum and length."""
    with _reading(path) as lines:
        header = orjson.loads(lines.readline(_BLOCK_BYTES))
        if not isinstance(header, dict) or header.get("kind") != _KIND:
            raise _damaged(path, "it has no header")
        while lines.read(_BLOCK_BYTES):
            pass
    migrate.check_known(revision := str(header.get("format")), "the backup")
    return revision


@contextmanager
def _reading(path: Path) -> Iterator[IO[bytes]]:
    try:
        with io.BufferedReader(gzip.GzipFile(path), _BLOCK_BYTES) as lines:
            yield lines
    except (OSError, EOFError, zlib.error, orjson.JSONDecodeError) as error:
        raise _damaged(path, str(error)) from None


def _sections(lines: Iterable[bytes]) -> Iterator[tuple[dict[str, Any], Iterable[list[Any]]]]:
    """Each object in the file, with the rows that follow it."""
    heading: dict[str, Any] = {}

    def last_heading(value: Any) -> dict[str, Any]:
        nonlocal heading
        heading = value if type(value) is dict else heading
        return heading

    for found, values in groupby(map(orjson.loads, lines), last_heading):
        yield found, islice(values, 1, None)


def _damaged(path: Path, cause: str) -> InvalidInputError:
    return InvalidInputError(
        f"{path} is cut short, damaged or not a driftrec backup, so nothing was restored: {cause}"
    )

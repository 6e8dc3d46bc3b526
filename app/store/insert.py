"""Inserts of many rows in few statements. PostgreSQL takes several tables' in one, by column."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain
from operator import countOf, itemgetter
from typing import Any, Literal, NamedTuple

import orjson
from sqlalchemy import LargeBinary, Table
from sqlalchemy.dialects import postgresql

Rows = Sequence[tuple[Any, ...]]

_SQLITE_ROWS = 512
"""The most in one statement. More are no quicker."""


class Insert(NamedTuple):
    """Of whole rows, whose floats are finite. No two rows of one call may share a key."""

    table: Table
    if_taken: Literal["fail", "replace", "add"] = "fail"
    """What happens to a row that has the key already."""


def for_sqlite(insert: Insert, rows: Rows) -> Iterator[tuple[str, list[Any]]]:
    """Statements and their parameters.

    `executemany` would give up the GIL for each row, and wait to get it back. Each statement
    here has a power of two of rows, so that few have to be prepared.
    """
    filled, start = _filled(insert, rows), 0
    names, pick = tuple(filled), itemgetter(*filled.values())
    while left := min(len(rows) - start, _SQLITE_ROWS):
        count = 1 << left.bit_length() - 1
        values = chain.from_iterable(map(pick, rows[start : start + count]))
        yield _sqlite_sql(insert, names, count), list(values)
        start += count


def for_postgres(inserts: dict[Insert, Rows]) -> tuple[str, list[Any]]:
    """One statement and its parameters. JSON is far quicker to write than the driver's arrays."""
    parts, parameters = [], []
    for n, (insert, rows) in enumerate(inserts.items()):
        filled = _filled(insert, rows)
        parts.append(f"part{n} AS ({_postgres_sql(insert, tuple(filled))})")
        for name, place in filled.items():
            values = [row[place] for row in rows]
            is_binary = _is_binary(insert.table, name)
            parameters.append(values if is_binary else orjson.dumps(values).decode())
    return f"WITH {', '.join(parts)} SELECT", parameters


def _filled(insert: Insert, rows: Rows) -> dict[str, int]:
    """The columns that are not null throughout, since SQLite's driver binds nulls slowly."""
    return {
        name: place
        for place, name in enumerate(insert.table.c.keys())
        if rows[0][place] is not None or countOf(map(itemgetter(place), rows), None) < len(rows)
    }


@cache
def _is_binary(table: Table, name: str) -> bool:
    return isinstance(table.c[name].type, LargeBinary)


@cache
def _sqlite_sql(insert: Insert, names: tuple[str, ...], count: int) -> str:
    row = f"({', '.join('?' * len(names))})"
    return _sql(insert, names, f"VALUES {', '.join([row] * count)}")


@cache
def _postgres_sql(insert: Insert, names: tuple[str, ...]) -> str:
    return _sql(insert, names, _from_arrays(insert.table, names))


def _sql(insert: Insert, names: tuple[str, ...], source: str) -> str:
    table = insert.table
    sql = f"INSERT INTO {table.name} ({', '.join(names)}) {source}"
    if insert.if_taken == "fail":
        return sql
    keys, value = table.primary_key.columns.keys(), "excluded.{0}"
    if insert.if_taken == "add":
        value += f" + {table.name}.{{0}}"
    values = [f"{c.name} = {value.format(c.name)}" for c in table.c if not c.primary_key]
    return f"{sql} ON CONFLICT ({', '.join(keys)}) DO UPDATE SET {', '.join(values)}"


def _from_arrays(table: Table, names: tuple[str, ...]) -> str:
    dialect: Any = postgresql.dialect
    types = [table.c[name].type.compile(dialect()).partition(" COLLATE")[0] for name in names]
    casts = [f"CAST({name} AS {type})" for name, type in zip(names, types, strict=True)]
    arrays = [
        "unnest(%b)" if _is_binary(table, name) else "json_array_elements_text(CAST(%s AS json))"
        for name in names
    ]
    return f"SELECT {', '.join(casts)} FROM ROWS FROM ({', '.join(arrays)}) r ({', '.join(names)})"

"""Inserts of many rows. PostgreSQL takes those of several tables in one statement, by column."""

from collections.abc import Iterable, Sequence
from functools import cache
from operator import countOf, itemgetter
from typing import Any, Literal, NamedTuple

import orjson
from sqlalchemy import LargeBinary, Table
from sqlalchemy.dialects import postgresql

Rows = Sequence[tuple[Any, ...]]


class Insert(NamedTuple):
    """Of whole rows, whose floats are finite. No two rows of one call may share a key."""

    table: Table
    if_taken: Literal["fail", "replace", "add"] = "fail"
    """What happens to a row that has the key already."""


def for_sqlite(insert: Insert, rows: Rows) -> tuple[str, Iterable[Any]]:
    """The statement and rows for `executemany`."""
    filled = _filled(insert, rows)
    return _sql(insert, tuple(filled), True), map(itemgetter(*filled.values()), rows)


def for_postgres(inserts: dict[Insert, Rows]) -> tuple[str, list[Any]]:
    """One statement and its parameters. JSON is far quicker to write than the driver's arrays."""
    parts, parameters = [], []
    for n, (insert, rows) in enumerate(inserts.items()):
        filled = _filled(insert, rows)
        parts.append(f"part{n} AS ({_sql(insert, tuple(filled), False)})")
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
def _sql(insert: Insert, names: tuple[str, ...], is_sqlite: bool) -> str:
    table, listed = insert.table, ", ".join(names)
    source = f"VALUES ({', '.join('?' * len(names))})" if is_sqlite else _from_arrays(table, names)
    sql = f"INSERT INTO {table.name} ({listed}) {source}"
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

"""Statements that are compiled once, and then cost no more than the driver's own call."""

from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import BindParameter, Boolean, ColumnElement, Table, bindparam
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql import ClauseElement
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement
from sqlalchemy.types import NullType


class Compiled(NamedTuple):
    sql: str
    names: tuple[str, ...]
    """The parameters' names, in the statement's order."""
    constants: dict[str, Any]


class Query:
    """A named statement. Values reach the driver as they are, so keep them to plain types."""

    def __init__(self, statement: ClauseElement, *, on_sqlite: ClauseElement | None = None) -> None:
        self._statements = (statement, statement if on_sqlite is None else on_sqlite)
        self.compiled = cache(self._compile)

    def _compile(self, is_sqlite: bool) -> Compiled:
        dialect: Any = sqlite.dialect if is_sqlite else postgresql.psycopg.dialect
        compiled: Any = self._statements[is_sqlite].compile(
            dialect=dialect(paramstyle="qmark" if is_sqlite else "format")
        )
        given = {name: bind for bind, name in compiled.bind_names.items() if not bind.required}
        constants = {name: bind.value for name, bind in given.items()}
        return Compiled(compiled.string, tuple(compiled.positiontup), constants)


def given(name: str) -> BindParameter[Any]:
    return bindparam(name)


class _Among(FunctionElement[bool]):
    type = Boolean()
    inherit_cache = True


def among(column: ColumnElement[Any], name: str) -> ColumnElement[bool]:
    """`column IN list`, with the list as one parameter, so that its length has no limit."""
    return _Among(column, bindparam(name, type_=NullType())).as_comparison(1, 2)


@compiles(_Among)
def _among_array(element: _Among, compiler: SQLCompiler, **options: Any) -> str:
    column, values = (compiler.process(part, **options) for part in element.clauses)
    return f"{column} = ANY({values})"


@compiles(_Among, "sqlite")
def _among_json(element: _Among, compiler: SQLCompiler, **options: Any) -> str:
    column, values = (compiler.process(part, **options) for part in element.clauses)
    return f"{column} IN (SELECT value FROM json_each({values}))"


def upsert(table: Table, *, add: bool = False) -> Query:
    """Insert a whole row. If its key is taken, replace that row's values, or add to them."""

    def build(insert: Any) -> Any:
        new = insert.excluded
        values = {
            column.name: column + new[column.name] if add else new[column.name]
            for column in table.c
            if not column.primary_key
        }
        return insert.on_conflict_do_update(index_elements=table.primary_key, set_=values)

    return Query(build(postgresql.insert(table)), on_sqlite=build(sqlite.insert(table)))

"""Finds the column of each role (user, item, time...): by option, usual name or position."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from app.domain.errors import InvalidInputError
from app.files.limits import MAX_COLUMNS
from app.files.options import ReadOptions
from app.files.table import Cell, Row, Table, show, show_all

Layout = dict[str, int]
"""The column of each role that has one."""

_REMARK = re.compile(r"\([^()]*\)|:(token|float)(_seq)?$")
_PUNCTUATION = re.compile(r"[\W_]+")
_THINGS = "item product movie article book song track video content game business recipe anime"
_PEOPLE = "user customer visitor member client reviewer account profile shopper buyer person"


def _with_suffixes(words: str, suffixes: str) -> list[str]:
    return [word + suffix for suffix in suffixes.split() for word in words.split()]


USER_NAMES = (
    "userid", "user", "uid", *_with_suffixes(_PEOPLE, "id no number key uuid"), "username",
    *_PEOPLE.split(), "sessionid", "session", "email", "customeremail", "billingemail",
)  # fmt: skip
ITEM_ID_NAMES = (
    *_with_suffixes(_THINGS, "id"), "iid", "sku", "stockcode", "parentasin", "asin", "isbn",
    *_with_suffixes(_THINGS, "no number code key uuid"), "artistid",
)  # fmt: skip
TIME_NAMES = (
    "timestamp", "datetime", "eventtime", "eventtimestamp", "ts", "unixtime", "unixreviewtime",
    "ratedat", "occurredat", "createdat", "date", "time", "created", "when",
)  # fmt: skip
ITEM_WORDS = tuple(_THINGS.split())


def plain_name(name: Cell) -> str:
    """A column's name without case, punctuation or a remark in brackets.

    >>> plain_name(" User ID "), plain_name("Rating (1-5)")
    ('userid', 'rating')
    """
    if not isinstance(name, str) or len(name) > 200:
        return ""
    return _PUNCTUATION.sub("", _REMARK.sub("", unicodedata.normalize("NFKC", name).casefold()))


@dataclass(frozen=True)
class Role:
    """What a column may hold, such as the user's id. An earlier usual name wins over a later."""

    name: str
    usual_names: tuple[str, ...]
    required: bool = False

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}-column"

    def choice(self, options: ReadOptions) -> str | None:
        """The value of this role's option, such as --user-column, if it was given."""
        choice: str | None = getattr(options, f"{self.name}_column", None)
        return choice


@dataclass(frozen=True)
class Schema:
    """The roles in one kind of file, and the user's options."""

    roles: tuple[Role, ...]
    by_position: Callable[[Table], list[str]]
    """The roles of the columns of a table that has no header."""
    options: ReadOptions

    def count_known_names(self, row: Row) -> int:
        """How many roles this row would name if it were the header."""
        return len(self._named_roles(row))

    def is_header(self, row: Row) -> bool:
        """Whether the row names every column that is needed and not given by position."""
        named = self._named_roles(row)
        return bool(named) and all(
            role in named or _position(role.choice(self.options))
            for role in self.roles
            if role.required
        )

    def _named_roles(self, row: Row) -> list[Role]:
        names = set(map(plain_name, row[:MAX_COLUMNS])) - {""}
        return [role for role in self.roles if not names.isdisjoint(self._names_of(role))]

    def _names_of(self, role: Role) -> tuple[str, ...]:
        choice = role.choice(self.options)
        if choice is None or choice == "none" or _position(choice):
            return role.usual_names
        return (plain_name(choice), *role.usual_names)

    def find_columns(self, table: Table) -> Layout:
        """The column of each role. Raises if a required role has none."""
        layout = self._chosen_columns(table)
        positions = [] if table.has_header else self.by_position(table)[: len(table.names)]
        for role in self.roles:
            if role.choice(self.options) is None:
                free = [each for each in range(len(table.names)) if each not in layout.values()]
                if role.name in positions and positions.index(role.name) in free:
                    layout[role.name] = positions.index(role.name)
                elif (column := _usual_column(role, table, free)) is not None:
                    layout[role.name] = column
            if role.required and role.name not in layout:
                raise InvalidInputError(
                    f"no {role.name} column was found {_among(table)}: "
                    f"give its name or position with {role.flag}"
                )
        return {role.name: layout[role.name] for role in self.roles if role.name in layout}

    def advice(self, table: Table, layout: Layout) -> str:
        """A message that says which columns were read, and which options choose others."""
        flags = [role.flag for role in self.roles if hasattr(ReadOptions, f"{role.name}_column")]
        return (
            f"The columns were read as {'; '.join(describe_columns(table, layout))}. "
            f"Give each a name, a position or `none` with {', '.join(flags)}"
        )

    def _chosen_columns(self, table: Table) -> Layout:
        layout = {}
        for role in self.roles:
            choice = role.choice(self.options)
            if choice is not None and choice != "none":
                layout[role.name] = _chosen_column(role, choice, table)
        return layout


def _position(choice: str | None) -> int | None:
    return int(choice) if choice and re.fullmatch("[0-9]{1,6}", choice) else None


def _chosen_column(role: Role, choice: str, table: Table) -> int:
    position = _position(choice)
    if position and position <= len(table.names):
        return position - 1
    exact = [column for column, name in enumerate(table.names) if name == choice]
    loose = [
        column
        for column, name in enumerate(table.names)
        if plain_name(name) and plain_name(name) == plain_name(choice)
    ]
    if not exact and not loose:
        raise InvalidInputError(f"{role.flag}: there is no column {show(choice)} {_among(table)}")
    return only_column(role, table, exact or loose)


def listed_columns(name: str, choices: list[str] | None, table: Table) -> list[int]:
    """Those of a repeatable option, such as --exclude-column."""
    return [_chosen_column(Role(name, ()), choice, table) for choice in choices or ()]


def _usual_column(role: Role, table: Table, free: list[int]) -> int | None:
    names = {column: plain_name(table.names[column]) for column in free}
    for usual in role.usual_names:
        if columns := [column for column, name in names.items() if name == usual]:
            return only_column(role, table, columns)
    return None


def only_column(role: Role, table: Table, columns: list[int]) -> int:
    """The single candidate for a role. Raises if there are several."""
    if len(columns) > 1:
        rivals = " and ".join(f"{show(table.names[each])} ({each + 1})" for each in columns[:5])
        has_flag = hasattr(ReadOptions, f"{role.name}_column")
        remedy = f"choose by position with {role.flag}" if has_flag else "remove all but one"
        raise InvalidInputError(f"the columns {rivals} could each be the {role.name}: {remedy}")
    return columns[0]


def _among(table: Table) -> str:
    """The end of a message that shows the table's header, or else its first row."""
    if table.has_header:
        return f"among {show_all(table.names)}"
    return f"in rows such as {show_all(table.sample[0])}" if table.sample else "in the file"


def describe_columns(table: Table, layout: Layout) -> list[str]:
    return [f"{role.replace('_', ' ')}: {table.label(column)}" for role, column in layout.items()]


def describe_ignored(table: Table, columns: list[int]) -> list[str]:
    names = [table.names[column] or column + 1 for column in columns]
    return [f"ignored columns: {show_all(names)}"] if names else []

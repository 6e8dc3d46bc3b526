"""The columns of a file of events."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from app.files.columns import (
    ITEM_ID_NAMES,
    ITEM_WORDS,
    TIME_NAMES,
    USER_NAMES,
    Layout,
    Role,
    Schema,
    describe_columns,
    describe_ignored,
    only_column,
    plain_name,
)
from app.files.options import ReadOptions
from app.files.shops import order_table
from app.files.table import Block, Cell, Table
from app.files.values.cells import is_missing
from app.files.values.dates import is_clock
from app.files.values.times import looks_like_time

_RATING_NAMES = (
    "rating", "ratings", "stars", "starrating", "userrating", "bookrating", "movierating",
    "ratingvalue", "score", "reviewscore", "overall", "rate", "eventvalue", "value", "preference",
)  # fmt: skip
_TYPE_NAMES = (
    "eventtype", "feedbacktype", "interactiontype", "actiontype", "type", "event", "eventname",
    "action", "interaction", "behavior", "behaviortype",
)  # fmt: skip
_TIME = Role("time", TIME_NAMES)
_ROLES = (
    Role("user", USER_NAMES, required=True),
    Role("item", (*ITEM_ID_NAMES, *ITEM_WORDS, "lineitemsku"), required=True),
    Role("rating", _RATING_NAMES),
    _TIME,
    Role("type", _TYPE_NAMES),
    Role("weight", ("weight",)),
    Role("event_id", ("eventid",)),
)
_OTHER_TIME_NAME = re.compile(r"(?!.*(release|birth|sign|regist|publish)).*(date|time|ed(at|on)$)")
_GO_ZERO = "0001-01-01T00:00:00Z"


def event_schema(options: ReadOptions) -> Schema:
    return Schema(_ROLES, _by_position, options)


def _by_position(table: Table) -> list[str]:
    """The roles of the columns of a file without a header."""
    if len(table.names) > 2 and _holds(table, 2, looks_like_time):
        return ["user", "item", "time", "rating"]
    return ["user", "item", "rating", "time"]


def _holds(table: Table, column: int, test: Callable[[Cell], bool]) -> bool:
    """Whether most of a column's first cells pass the test."""
    cells = [row[column] for row in table.sample if not is_missing(row[column])]
    return 2 * sum(map(test, cells)) > len(cells)


def find_event_columns(table: Table, schema: Schema) -> tuple[Table, Layout]:
    """The table and its columns, after joining date and time and undoing a source's quirks."""
    table, layout = order_table(table, schema.find_columns(table), schema.options)
    free = [column for column in range(len(table.names)) if column not in layout.values()]
    if "time" not in layout and schema.options.time_column is None:
        layout |= _other_time_column(table, free)
    if clock := _clock_column(table, layout, free):
        layout |= clock
        table = _rewritten(table, _join_day_and_clock, layout["time"], layout["time_of_day"])
    ignored = [column for column in free if column not in layout.values()]
    notes = describe_columns(table, layout) + describe_ignored(table, ignored)
    layout.pop("time_of_day", None)
    if "type" in layout and table.names[layout["type"]] == "FeedbackType":
        table = _without_go_zeros(table, layout)
        notes.append("Gorse feedback: a Value of 0 is no rating")
    return replace(table, description=table.description + notes), layout


def _other_time_column(table: Table, free: list[int]) -> Layout:
    """A column of times with a less usual name, such as InvoiceDate or watched_at."""
    columns = [
        column
        for column in free
        if _OTHER_TIME_NAME.match(plain_name(table.names[column]))
        and _holds(table, column, looks_like_time)
    ]
    return {"time": only_column(_TIME, table, columns)} if columns else {}


def _clock_column(table: Table, layout: Layout, free: list[int]) -> Layout:
    """The column of the time of day, if it is separate from the date's."""
    if "time" in layout and "date" in (name := plain_name(table.names[layout["time"]])):
        for column in free:
            if plain_name(table.names[column]) == name.replace("date", "time") and _holds(
                table, column, lambda cell: is_clock(str(cell))
            ):
                return {"time_of_day": column}
    return {}


def _join_day_and_clock(day: Cell, clock: Cell) -> Cell:
    if is_missing(day) or is_missing(clock):
        return day
    return f"{str(day).removesuffix('T00:00:00')} {clock}"


def _without_go_zeros(table: Table, layout: Layout) -> Table:
    """Gorse writes a value or a time that was never set as Go's zero."""
    if "rating" in layout and table.names[layout["rating"]] == "Value":
        table = _rewritten(table, lambda cell: None if cell in (0, "0") else cell, layout["rating"])
    if "time" in layout:
        table = _rewritten(table, lambda cell: None if cell == _GO_ZERO else cell, layout["time"])
    return table


def _rewritten(table: Table, rewrite: Callable[..., Cell], *columns: int) -> Table:
    """Replace each cell of the first of these columns by a function of its row's cells in all."""

    def blocks() -> Iterator[Block]:
        for block in table.blocks():
            sources = [block.columns[column] for column in columns]
            block.columns[columns[0]] = list(map(rewrite, *sources))
            yield block

    return replace(table, blocks=blocks)

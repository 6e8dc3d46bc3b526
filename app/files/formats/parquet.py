"""A table from a Parquet file, read with the optional pyarrow."""

import math
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from importlib import import_module
from pathlib import Path
from typing import Any

from app.domain.errors import InvalidInputError
from app.files.formats.source import damage_reported
from app.files.limits import check_column_count, check_expansion
from app.files.table import BLOCK_ROWS, SAMPLE_ROWS, Block, Cell, Table

_DAMAGED = "the Parquet file is damaged or cut short"


def read_parquet_table(path: Path, description: list[str]) -> Table:
    try:
        arrow, parquet = import_module("pyarrow"), import_module("pyarrow.parquet")
    except ImportError:
        raise InvalidInputError(
            'the file is Parquet, which needs an optional package: pip install ".[parquet]"'
        ) from None
    with damage_reported(_DAMAGED), parquet.ParquetFile(path) as file:
        names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
        rows, groups = file.metadata.num_rows, range(file.num_row_groups)
        unpacked_bytes = sum(file.metadata.row_group(each).total_byte_size for each in groups)
    check_column_count(len(names), "the schema")
    check_expansion(path.stat().st_size, max(unpacked_bytes, rows))

    def blocks() -> Iterator[Block]:
        done = 0
        with damage_reported(_DAMAGED), parquet.ParquetFile(path) as file:
            for batch in file.iter_batches(BLOCK_ROWS, columns=names, use_threads=False):
                lines = range(done + 1, done + len(batch) + 1)
                done += len(batch)
                yield Block(lines, [_cells(arrow, each) for each in batch.columns], [], done / rows)

    sample = next((block.rows[:SAMPLE_ROWS] for block in blocks()), [])
    return Table(names, sample, blocks, description, verbatim=True, line_word="row")


def _cells(arrow: Any, column: Any) -> list[Cell]:
    if arrow.types.is_timestamp(column.type):  # Python's datetime has no nanoseconds
        column = column.cast(arrow.timestamp("us", column.type.tz), safe=False)
    elif arrow.types.is_float32(column.type):  # through text, so that 3.7 stays 3.7
        column = column.cast(arrow.string()).cast(arrow.float64())
    return list(map(_as_json, column.to_pylist()))


def _as_json(value: Any) -> Cell:
    """The value as JSON would hold it. NaN is how data frames mark an empty cell."""
    match value:
        case None | str() | int():
            return value
        case float():
            return None if math.isnan(value) else value
        case Decimal():
            return int(value) if value == int(value) else float(value)
        case date() | time():
            return value.isoformat()
        case bytes():
            return value.decode("utf-8", "surrogateescape")
        case dict():
            return {key: _as_json(part) for key, part in value.items()}
        case list() | tuple():
            return list(map(_as_json, value))
    return str(value)

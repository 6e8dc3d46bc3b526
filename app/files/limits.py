"""How much a file may hold. Past one of these, reading stops with a TooLargeError."""

from app.domain.errors import TooLargeError

MIB = 1024 * 1024

MAX_RECORD_CHARS = MIB
MAX_COLUMNS = 1000
MAX_JSON_DEPTH = 64
MAX_EXPANSION = 200
FREE_EXPANSION_BYTES = 32 * MIB

MAX_SHEET_ROWS = 1_048_576  # Excel's own limit
MAX_SHARED_TEXT_BYTES = 64 * MIB
MAX_WORKBOOK_PART_BYTES = 4 * MIB


def check_record_length(chars: int, line: int) -> None:
    if chars > MAX_RECORD_CHARS:
        raise TooLargeError(
            f"line {line}: a line or record must be at most {MAX_RECORD_CHARS:,} characters long"
        )


def check_column_count(columns: int, place: str) -> None:
    if columns > MAX_COLUMNS:
        raise TooLargeError(f"{place}: a file must have at most {MAX_COLUMNS:,} columns")


def check_row_count(rows: int) -> None:
    if rows > MAX_SHEET_ROWS:
        raise TooLargeError(f"a sheet must have at most {MAX_SHEET_ROWS:,} rows")


def check_expansion(packed_bytes: int, unpacked_bytes: int) -> None:
    if unpacked_bytes > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * packed_bytes):
        raise TooLargeError(
            f"a compressed file must unpack to at most {MAX_EXPANSION} times its size"
        )

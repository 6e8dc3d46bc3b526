"""Options that say how to read a file, where its content does not tell."""

import io
from dataclasses import dataclass
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

from app.domain.errors import InvalidInputError

FORMATS = ("csv", "jsonl", "json", "xlsx", "parquet")
DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMALS = ("point", "comma")
DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """None leaves a choice to the reader. A column is a name, a position from 1, or `none`."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header: bool | None = None
    user_column: str | None = None
    item_column: str | None = None
    rating_column: str | None = None
    time_column: str | None = None
    type_column: str | None = None
    weight_column: str | None = None
    event_id_column: str | None = None
    title_column: str | None = None
    categories_column: str | None = None
    published_at_column: str | None = None
    available_until_column: str | None = None
    position_column: str | None = None
    list_id_column: str | None = None
    placement_column: str | None = None
    availability_column: list[str] | None = None
    exclude_column: list[str] | None = None
    as_type: str | None = None
    exclude_type: list[str] | None = None
    rating_type: list[str] | None = None
    unrated: float | None = None
    date_order: str | None = None
    decimal: str | None = None
    timezone: str | None = None
    skip_bad_lines: bool = False

    def __post_init__(self) -> None:
        _check_choice("--format", self.format, FORMATS)
        _check_choice("--date-order", self.date_order, DATE_ORDERS)
        _check_choice("--decimal", self.decimal, DECIMALS)
        _check_encoding(self.encoding)
        self.separator()
        self.zone()

    def separator(self) -> str | None:
        """The characters that `delimiter` stands for."""
        if self.delimiter is None:
            return None
        text = DELIMITER_NAMES.get(self.delimiter, self.delimiter.replace("\\t", "\t"))
        if not text or set(text) & set('"\r\n\0'):
            raise InvalidInputError(
                f"--delimiter must be one of {', '.join(DELIMITER_NAMES)}, or the characters "
                "themselves, without a quote or a line break"
            )
        return text

    def zone(self) -> tzinfo:
        """The zone of times that name none."""
        if self.timezone in (None, "UTC"):
            return UTC
        try:
            return ZoneInfo(str(self.timezone))
        except (KeyError, ValueError, OSError):
            raise InvalidInputError(
                f"--timezone must be a name such as Europe/Paris, not {self.timezone!r}"
            ) from None


def _check_choice(flag: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InvalidInputError(f"{flag} must be one of {', '.join(choices)}, not {value!r}")


def _check_encoding(encoding: str | None) -> None:
    if encoding is None:
        return
    try:
        io.TextIOWrapper(io.BytesIO(), encoding).close()  # also refuses codecs such as zlib
    except (LookupError, ValueError):
        raise InvalidInputError(
            f"--encoding must be a name such as utf-8 or cp1252, not {encoding!r}"
        ) from None

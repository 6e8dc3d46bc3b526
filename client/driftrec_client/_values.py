"""Python values as the API takes them: in JSON, in a path and in a query."""

import json
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from decimal import Decimal
from numbers import Integral, Real
from typing import Any
from urllib.parse import quote, urlencode
from uuid import UUID

from driftrec_client._errors import InvalidInputError


def to_json(value: object) -> str:
    try:
        return json.dumps(value, default=_convert, allow_nan=False, separators=(",", ":"))
    except (TypeError, ValueError) as error:
        raise InvalidInputError(str(error)) from None


def plain(value: object) -> Any:
    """A copy made of JSON's types alone."""
    return json.loads(to_json(value))


def _convert(value: object) -> object:
    match value:
        case datetime() if value.utcoffset() is None:
            raise ValueError(f"{value} has no time zone: use datetime.now(UTC), or set tzinfo")
        case date():
            return value.isoformat()
        case UUID():
            return str(value)
        case Integral():
            return int(value)
        case Real() | Decimal():
            return float(value)
        case Mapping():
            return dict(value)
        case Iterable() if not isinstance(value, bytes | bytearray):
            return list(value)
    raise TypeError(f"a value of type {type(value).__name__} cannot be sent as JSON")


def segment(id: object) -> str:
    """An id as one segment of a path. What would lead to another route or user is refused."""
    id = plain(id)
    if type(id) not in (str, int) or id in ("", ".", ".."):
        raise InvalidInputError(f"{id!r} is no id: it must be text or an integer, not '.' or '..'")
    return quote(str(id), safe="", errors="surrogatepass")


def query_string(options: Mapping[str, object]) -> str:
    """A list repeats its parameter, and None leaves it out."""
    pairs = [
        (name, each if isinstance(each, str) else to_json(each))
        for name, value in plain(options).items()
        for each in (value if isinstance(value, list) else [value])
        if each is not None
    ]
    return "?" + urlencode(pairs, errors="surrogatepass") if pairs else ""

"""Records of numbers and arrays, to named arrays and back, without pickle.

A record is a dataclass or NamedTuple whose fields are numbers, arrays, records, dicts of those by
name, or None. Each array is named by its path, such as `dynamics.transition`. Reading is strict:
a missing or an unknown name is an error, never a default.
"""

import io
from collections.abc import Iterator, Mapping
from types import NoneType, UnionType
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np

from app.model.arrays import Array

Record = TypeVar("Record")
Arrays = dict[str, Array]


class FormatError(ValueError):
    """The stored arrays are not those of the record that was asked for."""


def to_bytes(record: object) -> bytes:
    """As an `.npz` file."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **dict(leaves(record)))
    return buffer.getvalue()


def from_bytes(kind: type[Record], data: bytes) -> Record:
    return from_arrays(kind, read_arrays(data))


def read_arrays(data: bytes) -> Arrays:
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return dict(arrays)


def from_arrays(kind: type[Record], arrays: Mapping[str, Array]) -> Record:
    unread = dict(arrays)
    record = _build(kind, unread, "")
    if unread:
        raise FormatError(f"{kind.__name__} has no field {', '.join(sorted(unread))}")
    return cast(Record, record)


def leaves(record: object, prefix: str = "") -> Iterator[tuple[str, Array]]:
    """Every number and array in a record, by its path."""
    if not isinstance(record, dict):
        record = {name: getattr(record, name) for name in get_type_hints(type(record))}
    for name, value in record.items():
        if isinstance(value, np.ndarray | np.generic | int | float):
            yield prefix + name, np.asarray(value)
        elif value is not None:
            yield from leaves(value, f"{prefix}{name}.")


def renamed(arrays: Arrays, paths: Mapping[str, str]) -> Arrays:
    """Move fields, or whole records, to new paths.

    >>> list(renamed({"a.b": np.zeros(1), "ab": np.zeros(1)}, {"a": "c"}))
    ['c.b', 'ab']
    """

    def new_path(path: str) -> str:
        old = next((old for old in paths if f"{path}.".startswith(f"{old}.")), None)
        return path if old is None else paths[old] + path.removeprefix(old)

    return {new_path(path): array for path, array in arrays.items()}


def _build(kind: Any, unread: Arrays, prefix: str) -> object:
    """Takes the arrays that it uses out of `unread`."""
    if get_origin(kind) is dict:
        inside = [path.removeprefix(prefix) for path in unread if path.startswith(prefix)]
        names = dict.fromkeys(path.partition(".")[0] for path in inside)
        return {name: _field(get_args(kind)[1], unread, prefix + name) for name in names}
    hints = get_type_hints(kind)
    return kind(**{name: _field(hint, unread, prefix + name) for name, hint in hints.items()})


def _field(hint: Any, unread: Arrays, path: str) -> object:
    if path in unread:
        array = unread.pop(path)
        return array.item() if array.ndim == 0 else array
    choices = get_args(hint) if get_origin(hint) is UnionType else (hint,)
    if get_origin(hint) is dict or any(other.startswith(f"{path}.") for other in unread):
        return _build(choices[0], unread, f"{path}.")
    if NoneType in choices:
        return None
    raise FormatError(f"the field {path} is missing")

"""Records of numbers and arrays, to bytes and back, without pickle.

A record is a dataclass or NamedTuple whose fields are numbers, arrays, records or None. The
bytes are an `.npz` file whose names are the fields' paths, such as `dynamics.transition`, so
renaming a field of a stored record needs a migration.
"""

import io
from collections.abc import Iterator, Mapping
from types import NoneType, UnionType
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np

from app.model.arrays import Array

Record = TypeVar("Record")


def to_bytes(record: object) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **dict(leaves(record)))
    return buffer.getvalue()


def from_bytes(kind: type[Record], data: bytes) -> Record:
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return cast(Record, _build(kind, arrays, ""))


def leaves(record: object, prefix: str = "") -> Iterator[tuple[str, Array]]:
    """Every number and array in a record, by its path."""
    for name in get_type_hints(type(record)):
        value = getattr(record, name)
        if isinstance(value, np.ndarray | np.generic | int | float):
            yield prefix + name, np.asarray(value)
        elif value is not None:
            yield from leaves(value, f"{prefix}{name}.")


def _build(kind: Any, arrays: Mapping[str, Array], prefix: str) -> object:
    fields: dict[str, object] = {}
    for name, hint in get_type_hints(kind).items():
        path = prefix + name
        if path in arrays:
            array = arrays[path]
            fields[name] = array.item() if array.ndim == 0 else array
        elif any(key.startswith(f"{path}.") for key in arrays):
            fields[name] = _build(_without_none(hint), arrays, f"{path}.")
        elif NoneType in get_args(hint):
            fields[name] = None
    return kind(**fields)


def _without_none(hint: Any) -> Any:
    if get_origin(hint) is UnionType:
        return next(part for part in get_args(hint) if part is not NoneType)
    return hint

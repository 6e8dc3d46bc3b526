"""A table from JSON Lines or a JSON array: each key is a column."""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import orjson

from app.domain.errors import InvalidInputError, TooLargeError
from app.files.formats.source import TextFile
from app.files.limits import (
    MAX_JSON_DEPTH,
    MAX_RECORD_CHARS,
    check_column_count,
    check_record_length,
)
from app.files.table import ABSENT, BLOCK_ROWS, SAMPLE_ROWS, Block, Fault, Row, Table, show

_Record = tuple[int, Any]
"""A line number, and the value that starts there or a Fault."""
_Batches = Iterator[tuple[list[_Record], float]]

_SPACE = re.compile(r"\s*")
_DECODER = json.JSONDecoder()
_BATCH_CHARS = 128 * 1024


def read_json_table(file: TextFile, format: str, description: list[str]) -> Table:
    """The records as a table. A first pass collects the keys, since records may differ."""
    batches = partial(_read_lines if format == "jsonl" else _read_document, file)
    keys: dict[str, Any] = {}
    sample: list[dict[str, Any]] = []
    first_fault = None
    for records, _ in batches():
        for line, record in records:
            if not isinstance(record, dict):
                first_fault = first_fault or _as_fault(line, record)
                continue
            if not record.keys() <= keys.keys():
                keys.update(dict.fromkeys(record))
                check_column_count(len(keys), f"line {line}")
            if len(sample) < SAMPLE_ROWS:
                sample.append({key: _scalar(value) for key, value in record.items()})
    if not keys and (first_fault or sample):
        line, cause, _ = first_fault or Fault(1, "the records are empty")
        raise InvalidInputError(f"line {line}: {cause}")
    names = list(keys)
    rows: list[Row] = [[record.get(name) for name in names] for record in sample]
    return Table(names, rows, partial(_blocks, batches, names), description, verbatim=True)


def _scalar(value: Any) -> Any:
    return None if isinstance(value, dict | list) else value


def _blocks(batches: Callable[[], _Batches], names: list[str]) -> Iterator[Block]:
    for records, progress in batches():
        for start in range(0, len(records), BLOCK_ROWS):
            lines, objects, faults = [], [], []
            for line, record in records[start : start + BLOCK_ROWS]:
                if isinstance(record, dict):
                    lines.append(line)
                    objects.append(record)
                else:
                    faults.append(_as_fault(line, record))
            columns: list[Row] = [[each.get(name, ABSENT) for each in objects] for name in names]
            yield Block(lines, columns, faults, progress)


def _as_fault(line: int, value: Any) -> Fault:
    if isinstance(value, Fault):
        return value
    return Fault(line, f"a record must be a JSON object, not {show(value)}")


def _read_lines(file: TextFile) -> _Batches:
    for piece in file.pieces():
        numbered = enumerate(piece.lines(), piece.first_line)
        yield [(n, _parse_line(text, n)) for n, text in numbered if text.strip()], piece.progress


def _parse_line(text: str, line: int) -> Any:
    try:
        value = orjson.loads(text)
    except orjson.JSONDecodeError:
        # The standard parser lets NaN and stray bytes through, to be refused by their field's name.
        try:
            value = json.loads(text.rstrip().removesuffix(","))
        except RecursionError:
            raise _too_deep(line) from None
        except ValueError as error:
            return Fault(line, f"{show(text)} is {_not_json(error)}")
    _check_depth(value, text, line)
    return value


def _not_json(error: ValueError) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"not valid JSON: {error.msg.removesuffix(' at')}"
    return "not valid JSON: a number is too long"


def _check_depth(value: Any, text: str, line: int) -> None:
    if text.count("{") + text.count("[") <= MAX_JSON_DEPTH:
        return
    level = [value]
    for _ in range(MAX_JSON_DEPTH):
        level = [
            child
            for parent in level
            if isinstance(parent, dict | list)
            for child in (parent.values() if isinstance(parent, dict) else parent)
        ]
    if any(isinstance(each, dict | list) for each in level):
        raise _too_deep(line)


def _too_deep(line: int) -> TooLargeError:
    return TooLargeError(f"line {line}: JSON must be nested at most {MAX_JSON_DEPTH} deep")


def _read_document(file: TextFile) -> _Batches:
    """Stream an array, or concatenated objects. A syntax error ends the reading."""
    window = _Window(file)
    records: list[_Record] = []
    batch_end = _BATCH_CHARS
    in_array = window.take("[")
    while not (in_array and window.take("]")):
        if not window.peek():
            if in_array:
                raise InvalidInputError(f"line {window.line}: the JSON array is cut short")
            break
        records.append((window.line, window.value()))
        if not window.take(",") and in_array and window.peek() not in ("]", ""):
            raise InvalidInputError(f"line {window.line}: not valid JSON: expecting ',' or ']'")
        if window.chars_read > batch_end:
            yield records, window.progress
            records, batch_end = [], window.chars_read + _BATCH_CHARS
    if window.peek():
        raise InvalidInputError(f"line {window.line}: more text follows the JSON array")
    yield records, 1.0


class _Window:
    """A buffer over a JSON text that always holds at least one record of the largest size."""

    def __init__(self, file: TextFile) -> None:
        self._chunks = file.text_chunks()
        self._text = ""
        self._position = 0
        self._at_end = False
        self.line = 1
        self.chars_read = 0
        self.progress = 0.0

    def peek(self) -> str:
        """The next character that is not a space; empty at the end."""
        while True:
            self._refill()
            space = _SPACE.match(self._text, self._position)
            if not space or not space[0]:
                return self._text[self._position : self._position + 1]
            self._advance(space.end())

    def take(self, character: str) -> bool:
        """Consume this character if it comes next, and say whether it did."""
        if found := self.peek() == character:
            self._advance(self._position + 1)
        return found

    def value(self) -> Any:
        """Consume and return the next JSON value."""
        try:
            value, end = _DECODER.raw_decode(self._text, self._position)
        except RecursionError:
            raise _too_deep(self.line) from None
        except ValueError as error:
            end = getattr(error, "pos", self._position)
            cut_off = "Unterminated" in str(error) and not self._at_end
            check_record_length((len(self._text) if cut_off else end) - self._position, self.line)
            self._advance(end)
            raise InvalidInputError(f"line {self.line}: {_not_json(error)}") from None
        check_record_length(end - self._position, self.line)
        _check_depth(value, self._text[self._position : end], self.line)
        self._advance(end)
        return value

    def _advance(self, end: int) -> None:
        self.line += self._text.count("\n", self._position, end)
        self.chars_read += end - self._position
        self._position = end

    def _refill(self) -> None:
        if self._at_end or len(self._text) - self._position > MAX_RECORD_CHARS + 100:
            return
        parts = [self._text[self._position :]]
        for text, progress in self._chunks:
            self.progress = progress
            parts.append(text)
            if sum(map(len, parts)) > 2 * MAX_RECORD_CHARS:
                break
        else:
            self._at_end = True
        self._text, self._position = "".join(parts), 0

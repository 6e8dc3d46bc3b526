"""From a filter's text to its expression, or to an error that says where it is wrong."""

import re
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken, v_args

from app.domain.errors import InvalidInputError
from app.service.event_loop import leave_event_loop
from app.service.filters.expression import (
    And,
    Comparison,
    Constant,
    Expression,
    Field,
    Has,
    Node,
    Not,
    Now,
    Or,
    Sum,
)
from app.service.filters.values import CONVERSIONS, KINDS, Kind

MAX_LENGTH, MAX_DEPTH, MAX_OPERATIONS, MAX_FIELDS = 2000, 32, 128, 16
_QUICK_LENGTH = 200

_GRAMMAR = r"""
    ?either: both | both ("||" both)+
    ?both: relation | relation ("&&" relation)+
    ?relation: sum | sum (COMPARE | IN) sum
    ?sum: unary | sum (PLUS | MINUS) unary
    ?unary: member | NOT unary -> negation
    ?member: atom
        | member "." NAME -> select
        | member "[" either "]" -> index
    ?atom: NAME -> name
        | NAME "(" either ")" -> call
        | [MINUS] NUMBER -> number
        | TEXT -> text
        | PARENTHESIS either ")" -> group
        | BRACKET (either ("," either)* ","?)? "]" -> listing

    COMPARE: /[=!<>]=|[<>]/
    IN: /in\b/
    NOT: /!(?!=)/
    PLUS: "+"
    MINUS: "-"
    PARENTHESIS: "("
    BRACKET: "["
    NAME: /[^\W\d]\w*/
    NUMBER: /([0-9]+(\.[0-9]+)?|\.[0-9]+)([eE][+-]?[0-9]+)?/
    TEXT: /"([^"\\\n]|\\.)*"|'([^'\\\n]|\\.)*'/
    %ignore /\s+/
"""
_ESCAPE = re.compile(
    r"\\(?:([0-3][0-7]{2})|((?i:x)[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})|(.))"
)
_ESCAPED = dict(zip("abfnrtv\\?\"'`", "\a\b\f\n\r\t\v\\?\"'`", strict=True))
_OTHER_SPELLINGS = {"=": "==", "and": "&&", "&": "&&", "or": "||", "|": "||"}
_LITERALS = {"true": True, "false": False, "null": None}
_ROOTS = {
    "item_id": Kind.TEXT,
    "title": Kind.TEXT,
    "categories": Kind.LIST,
    "published_at": Kind.TIMESTAMP,
    "metadata": Kind.MAP,
}
_METADATA = Field("metadata")
_TIMES = (Kind.TIMESTAMP, Kind.DURATION)
_SUMS: dict[tuple[Kind | None, str, Kind | None], Kind] = {
    (Kind.TIMESTAMP, "+", Kind.DURATION): Kind.TIMESTAMP,
    (Kind.TIMESTAMP, "-", Kind.DURATION): Kind.TIMESTAMP,
    (Kind.DURATION, "+", Kind.TIMESTAMP): Kind.TIMESTAMP,
    (Kind.TIMESTAMP, "-", Kind.TIMESTAMP): Kind.DURATION,
    (Kind.DURATION, "+", Kind.DURATION): Kind.DURATION,
    (Kind.DURATION, "-", Kind.DURATION): Kind.DURATION,
}


@lru_cache(maxsize=256)
def parse(text: str) -> Expression:
    """Positions in errors count characters from 1.

    >>> parse("metadata.price <")
    Traceback (most recent call last):
    app.domain.errors.InvalidInputError: filter: at position 17, the expression ends too soon
    """
    if len(text) > MAX_LENGTH:
        raise _error(MAX_LENGTH, f"the expression is longer than {MAX_LENGTH} characters")
    if len(text) > _QUICK_LENGTH:
        leave_event_loop()
    try:
        whole = _parser().parse(text)
    except UnexpectedCharacters as error:
        is_quote = error.char in "\"'"
        cause = "the quote is not closed" if is_quote else _unexpected(error.char)
        raise _error(error.pos_in_stream or 0, cause) from None
    except UnexpectedToken as error:
        if error.token.type == "$END":
            raise _error(len(text), "the expression ends too soon") from None
        start = _start(error.token)
        cause = _unexpected(error.token[:40], before=text[:start])
        raise _error(start, cause) from None
    assert isinstance(whole, _Part)
    return Expression(text, _condition(whole), whole.fields, whole.uses_now, whole.operations)


def _unexpected(word: str, before: str = "") -> str:
    """With the likely remedy."""
    remedy = ""
    if operator := _OTHER_SPELLINGS.get(word.lower()):
        remedy = f"; write {operator}"
    elif word == "(" and re.search(r"\.\w+$", before):
        remedy = "; there are no methods"
    elif re.search(r"metadata\.\w+ +$", before) and (word == "(" or word.isidentifier()):
        remedy = '; a name with a space is written metadata["like this"]'
    return f"{word!r} is unexpected{remedy}"


@cache
def _parser() -> Lark:
    """LALR builds each part as it reads it, with no recursion, and so stops at the first error."""
    leave_event_loop()
    return Lark(_GRAMMAR, start="either", parser="lalr", transformer=_Builder())


class _Part(NamedTuple):
    """A node, with what the checks need to know of it. Metadata's `kind` is None: it varies."""

    node: Node
    kind: Kind | None
    start: int
    depth: int = 0
    operations: int = 0
    fields: frozenset[Field] = frozenset()
    uses_now: bool = False


@v_args(inline=True)
class _Builder(Transformer[Token, _Part]):
    """A method for each rule of the grammar."""

    def either(self, *parts: _Part) -> _Part:
        return _joined(Or(tuple(map(_condition, parts))), Kind.BOOL, *parts)

    def both(self, *parts: _Part) -> _Part:
        return _joined(And(tuple(map(_condition, parts))), Kind.BOOL, *parts)

    def negation(self, sign: Token, part: _Part) -> _Part:
        return _joined(Not(_condition(part)), Kind.BOOL, part)._replace(start=_start(sign))

    def relation(self, left: _Part, operator: Token, right: _Part) -> _Part:
        if operator == "in" and right.node == _METADATA:
            return _has(self.index(right, left))._replace(start=left.start)
        for part in (left, right):
            if part.node == _METADATA:
                raise _error(part.start, "metadata needs a name, as in metadata.price")
        return _joined(Comparison(left.node, str(operator), right.node), Kind.BOOL, left, right)

    def sum(self, left: _Part, sign: Token, right: _Part) -> _Part:
        kind = _SUMS.get((left.kind, str(sign), right.kind))
        if kind is None:
            raise _error(_start(sign), f'{sign} is for times, as in now {sign} duration("24h")')
        return _joined(
            Sum(left.node, 1 if sign == "+" else -1, right.node, kind), kind, left, right
        )

    def select(self, part: _Part, name: Token) -> _Part:
        return self.index(part, _constant(str(name), _start(name)))

    def index(self, part: _Part, key: _Part) -> _Part:
        field = part.node
        if not isinstance(field, Field) or part.kind not in (None, Kind.MAP, Kind.LIST):
            raise _error(key.start, "only metadata and categories have parts")
        match key.node:
            case Constant(str() | int() as step) if not isinstance(step, bool):
                if len(field.path) >= MAX_DEPTH:
                    raise _too_deep(key.start)
                return _field(replace(field, path=(*field.path, step)), None, part.start)
        raise _error(key.start, "a key must be a quoted name or a whole number")

    def call(self, name: Token, part: _Part) -> _Part:
        if name == "has":
            return _has(part)._replace(start=_start(name))
        if name not in CONVERSIONS:
            known = ", ".join(["has", *CONVERSIONS])
            raise _error(_start(name), f"{name[:40]!r} is not one of the functions {known}")
        convert, kind = CONVERSIONS[name]
        match part.node:
            case Constant(value) if part.kind not in _TIMES:
                try:
                    return _constant(convert(value), _start(name))
                except InvalidInputError as error:
                    raise _error(part.start, f"a {name} {error}") from None
            case _ if part.kind == kind:
                return self.group(name, part)
            case Field() as field if part.kind in (None, Kind.TEXT):
                return _field(replace(field, conversion=str(name)), kind, _start(name))
        raise _error(part.start, f"this cannot become a {name}")

    def name(self, name: Token) -> _Part:
        if name in _LITERALS:
            return _constant(_LITERALS[name], _start(name))
        if name == "now":
            return _Part(Now(), Kind.TIMESTAMP, _start(name), uses_now=True)
        if name not in _ROOTS:
            known = "item_id, title, categories, published_at, metadata.NAME and now"
            raise _error(_start(name), f"{name[:40]!r} is not one of {known}; text needs quotes")
        return _field(Field(str(name)), _ROOTS[name], _start(name))

    def number(self, sign: Token | None, digits: Token) -> _Part:
        text, start = f"{sign or ''}{digits}", _start(sign or digits)
        value = int(text) if digits.isdigit() else float(text)
        if not (-(2**63) <= value < 2**63 if digits.isdigit() else abs(value) < float("inf")):
            raise _error(start, "the number is too large")
        return _constant(value, start)

    def text(self, quoted: Token) -> _Part:
        def unescape(match: re.Match[str]) -> str:
            octal, hexadecimal, letter = match.groups()
            try:
                if letter:
                    return _ESCAPED[letter]
                return chr(int(octal, 8) if octal else int(hexadecimal[1:], 16))
            except (KeyError, ValueError, OverflowError):
                start = _start(quoted) + 1 + match.start()
                raise _error(start, f"{match[0]} is not an escape") from None

        return _constant(_ESCAPE.sub(unescape, quoted[1:-1]), _start(quoted))

    def group(self, opening: Token, part: _Part) -> _Part:
        return _checked(part._replace(start=_start(opening), depth=part.depth + 1))

    def listing(self, opening: Token, *parts: _Part) -> _Part:
        values = []
        for part in parts:
            if not isinstance(part.node, Constant) or part.kind in _TIMES:
                raise _error(part.start, "a list holds only constants, and no times")
            values.append(part.node.value)
        depth = max((part.depth for part in parts), default=0)
        return self.group(opening, _constant(values, 0)._replace(depth=depth))


def _constant(value: object, start: int) -> _Part:
    return _Part(Constant(value), KINDS[type(value)], start)


def _field(field: Field, kind: Kind | None, start: int) -> _Part:
    return _Part(field, kind, start, fields=frozenset([field]))


def _has(part: _Part) -> _Part:
    if not isinstance(part.node, Field) or part.node == _METADATA:
        raise _error(part.start, "has() takes a field, as in has(metadata.price)")
    return _joined(Has(part.node), Kind.BOOL, part)


def _condition(part: _Part) -> Node:
    if part.kind not in (Kind.BOOL, None):
        raise _error(part.start, "this must be true or false")
    return part.node


def _joined(node: Node, kind: Kind, *parts: _Part) -> _Part:
    return _checked(
        _Part(
            node,
            kind,
            start=parts[0].start,
            depth=max(part.depth for part in parts) + 1,
            operations=sum(part.operations for part in parts) + max(len(parts) - 1, 1),
            fields=frozenset().union(*(part.fields for part in parts)),
            uses_now=any(part.uses_now for part in parts),
        )
    )


def _checked(part: _Part) -> _Part:
    if part.depth > MAX_DEPTH:
        raise _too_deep(part.start)
    if part.operations > MAX_OPERATIONS:
        raise _error(part.start, f"the expression has more than {MAX_OPERATIONS} operators")
    if len(part.fields) > MAX_FIELDS:
        raise _error(part.start, f"the expression names more than {MAX_FIELDS} fields")
    return part


def _start(token: Token) -> int:
    return token.start_pos or 0


def _too_deep(start: int) -> InvalidInputError:
    return _error(start, f"the expression is nested more than {MAX_DEPTH} deep")


def _error(start: int, cause: str) -> InvalidInputError:
    return InvalidInputError(f"filter: at position {start + 1}, {cause}")

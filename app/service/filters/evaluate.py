"""An expression's value for every row of its fields' columns."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np

from app.model.arrays import Array, Mask
from app.service.filters.column import Column
from app.service.filters.expression import (
    And,
    Comparison,
    Constant,
    Field,
    Has,
    Node,
    Not,
    Now,
    Or,
    Sum,
)
from app.service.filters.values import MAX_TIME_US, Kind, Timestamp

_Order = Callable[[Array, Array], Mask]
_ORDERS: dict[str, _Order] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_EXACT_FLOATS = 2.0**53
_TRUE, _FALSE_AND_TRUE = Column.of([True]), Column.of([False, True])


def holds(node: Node, columns: Mapping[Field, Column], now_us: int) -> Mask:
    """Where the node is true. If it names no field, one row stands for all."""

    def condition(node: Node) -> Mask:
        match node:
            case And(operands):
                return reduce(operator.and_, map(condition, operands))
            case Or(operands):
                return reduce(operator.or_, map(condition, operands))
            case Not(operand):
                return ~condition(operand)
            case Has(field):
                return ~_is(columns[field], Kind.MISSING)
            case Comparison(other, "!=", Constant(None)) | Comparison(Constant(None), "!=", other):
                return ~(_is(column := value(other), Kind.MISSING) | _is(column, Kind.NULL))
            case Comparison(left, sign, right):
                return _compare(value(left), sign, value(right))
        return _equal(value(node), _TRUE)

    def value(node: Node) -> Column:
        match node:
            case Field():
                return columns[node]
            case Constant(constant):
                return Column.of([constant])
            case Now():
                return Column.of([Timestamp(now_us)])
            case Sum(left, sign, right, kind):
                return _sum(value(left), sign, value(right), kind)
        return _booleans(condition(node))

    return condition(node)


def _compare(left: Column, sign: str, right: Column) -> Mask:
    if sign == "==":
        return _equal(left, right)
    if sign == "!=":
        return _unequal(left, right)
    if sign == "in":
        return _member(left, right)
    return _ordered(left, _ORDERS[sign], right)


def _equal(left: Column, right: Column) -> Mask:
    same: Mask = (left.keys == right.keys) & (left.kinds == right.kinds)
    return same & ~_is(left, Kind.MISSING)


def _unequal(left: Column, right: Column) -> Mask:
    differ: Mask = (left.keys != right.keys) & (left.kinds == right.kinds)
    return differ & ~_is(left, Kind.MISSING)


def _member(left: Column, right: Column) -> Mask:
    if len(right.kinds) == 1:
        found = np.isin(left.keys, right.member_keys)
    else:
        wanted = left.keys if len(left.keys) == 1 else left.keys[right.member_rows]
        found = np.zeros(len(right.kinds), np.bool_)
        found[right.member_rows[np.flatnonzero(right.member_keys == wanted)]] = True
    return found & ~(_is(left, Kind.MISSING) | _is_time(left))


def _ordered(left: Column, order: _Order, right: Column) -> Mask:
    alike: Mask = left.kinds == right.kinds
    result = np.zeros(len(alike), np.bool_)
    if left.numbers.size and right.numbers.size:
        result = order(left.numbers, right.numbers)
        shorter = min(left.numbers, right.numbers, key=len)
        if (is_large := np.abs(shorter) >= _EXACT_FLOATS).any():
            are_rounded_alike = is_large & (left.numbers == right.numbers)
            result = np.where(are_rounded_alike, order(left.keys, right.keys), result)
    if (are_times := _is_time(right)).any():
        result |= are_times & order(left.keys, right.keys)
    if left.texts.size and right.texts.size:
        rows = np.flatnonzero(alike & _is(left, Kind.TEXT))
        left_texts, right_texts = np.broadcast_arrays(left.texts, right.texts)
        result[rows] = order(left_texts[rows], right_texts[rows])
    return result & alike


def _sum(left: Column, sign: int, right: Column, kind: Kind) -> Column:
    total_us = left.keys + sign * right.keys
    is_known = ~_is(left, Kind.MISSING) & ~_is(right, Kind.MISSING)
    is_known &= (total_us >= -MAX_TIME_US) & (total_us <= MAX_TIME_US)
    return Column(is_known * np.uint8(kind), total_us)


def _booleans(mask: Mask) -> Column:
    rows, both = mask.astype(np.int64), _FALSE_AND_TRUE
    return Column(both.kinds[rows], both.keys[rows], both.numbers[rows])


def _is_time(column: Column) -> Mask:
    return _is(column, Kind.TIMESTAMP) | _is(column, Kind.DURATION)


def _is(column: Column, kind: Kind) -> Mask:
    found: Mask = column.kinds == np.uint8(kind)
    return found

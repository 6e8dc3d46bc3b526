"""Iterating in batches (`itertools.batched`, which Python 3.11 lacks), and ahead of need."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

T = TypeVar("T")


def batched(values: Iterable[T], size: int) -> Iterator[list[T]]:
    """
    >>> list(batched("abcde", 2))
    [['a', 'b'], ['c', 'd'], ['e']]
    """
    remaining = iter(values)
    while batch := list(islice(remaining, size)):
        yield batch


def read_ahead(values: Iterable[T], count: int) -> Iterator[T]:
    """The same values, each yielded only once `count` more have been taken, or all.

    >>> values = iter("abcde")
    >>> next(read_ahead(values, 2)), next(values)
    ('a', 'd')
    """
    waiting: deque[T] = deque()
    for value in values:
        waiting.append(value)
        if len(waiting) > count:
            yield waiting.popleft()
    while waiting:
        yield waiting.popleft()

"""Events as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Array, Floats, Ints, Mask

NO_TYPE = 0


@lru_cache(maxsize=1024)
def type_code(name: str | None) -> int:
    """A number for an event type, the same in every process. It is stored: never change this."""
    if name is None:
        return NO_TYPE
    return int.from_bytes(blake2b(name.encode(), digest_size=8).digest(), signed=True)


class Events(NamedTuple):
    """Parallel columns, one entry an event."""

    item: Ints
    """The item's number: its row in the model's arrays, or past their end if it is newer."""
    time_us: Ints
    rating: Floats
    """NaN for an event without one."""
    weight: Floats
    type: Ints
    """See `type_code`."""

    @classmethod
    def of(cls, item: Ints, time_us: Ints, rating: Floats, weight: Floats) -> "Events":
        """Events without a type."""
        return cls(item, time_us, rating, weight, np.full(len(item), NO_TYPE))

    @classmethod
    def none(cls) -> "Events":
        return cls.of(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))

    @classmethod
    def join(cls, parts: Sequence["Events"]) -> "Events":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.item)

    def take(self, which: Array | slice) -> "Events":
        return Events._make([column[which] for column in self])


@dataclass(frozen=True)
class Log:
    """Many users' events: user by user, each in order of time and then of key.

    Users are anonymous here, and each has at least one event.
    """

    events: Events
    starts: Ints
    """(users + 1,) User `u` owns the events `starts[u]:starts[u + 1]`."""

    @classmethod
    def from_columns(cls, user: Array, events: Events) -> Self:
        """Sort events into a log; one user's simultaneous events keep their order."""
        order = np.lexsort((events.time_us, user))
        return cls(events.take(order), _starts(user[order]))

    @classmethod
    def join(cls, parts: Sequence["Log"]) -> Self:
        """Logs of different users, as one."""
        sizes = np.concatenate([np.diff(part.starts) for part in parts])
        events = Events.join([part.events for part in parts])
        return cls(events, np.append(0, np.cumsum(sizes)))

    @property
    def size(self) -> int:
        return self.events.size

    @property
    def user_count(self) -> int:
        return len(self.starts) - 1

    def users(self) -> Ints:
        """Each event's user."""
        return np.repeat(np.arange(self.user_count), np.diff(self.starts))

    def opens_visit(self) -> Mask:
        """Whether each event is the first of its user's that share its time."""
        opens = np.append(True, np.diff(self.events.time_us) != 0)
        opens[self.starts[:-1]] = True
        return opens

    def history(self, user: int) -> Events:
        return self.events.take(slice(self.starts[user], self.starts[user + 1]))

    def where(self, keep: Mask) -> "Log":
        if keep.all():
            return self
        return Log(self.events.take(keep), _starts(self.users()[keep]))

    def shuffled(self, random: np.random.Generator) -> "Log":
        """With each user's simultaneous events in a random order."""
        order = np.argsort(np.cumsum(self.opens_visit()) + random.random(self.size))
        return Log(self.events.take(order), self.starts)

    def rated(self) -> "Log":
        return self.where(~np.isnan(self.events.rating))

    def latest(self, count: int) -> "Log":
        """At most this many events of each user."""
        ends = np.repeat(self.starts[1:], np.diff(self.starts))
        return self.where(ends - np.arange(self.size) <= count)

    def sample(self, size: int) -> "Log":
        """Whole users, evenly spaced, with about this many events between them."""
        stride = -(-self.size // size)
        return self.where(self.users() % stride == 0) if stride > 1 else self

    def gaps(self, step_us: int) -> Ints:
        """The steps from each event to its user's next, where that is not in the same step."""
        gaps = np.diff(self.events.time_us // step_us)
        gaps[self.starts[1:-1] - 1] = 0
        return gaps[gaps > 0]


def _starts(sorted_users: Array) -> Ints:
    is_first = np.ones(len(sorted_users), dtype=np.bool_)
    is_first[1:] = sorted_users[1:] != sorted_users[:-1]
    return np.append(np.flatnonzero(is_first), len(sorted_users))

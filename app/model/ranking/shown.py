"""Impressions as arrays, and what they say of each item."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Floats32, Ints, Ints32, Mask
from app.model.log import Events
from app.model.scales import Scales

USER_LISTS = 10
"""One user's lists count for at most this many."""
_PRIOR_TAKES = 5.0
"""A Gamma prior of this shape, under which items' take rates differ by about 45%."""
_ROUNDS = 10


class Shown(NamedTuple):
    """Lists from which something was taken. Any other may never have been looked at."""

    user: Ints
    """(lists,) Their place in the log."""
    time_us: Ints
    has_list_id: Mask
    length: Ints
    item: Ints32
    """(entries,) List after list, in the order shown. An id without a number has a negative one,
    which is the same throughout one user's lists."""
    events: Events
    """Those that are credited to an entry."""
    entry: Ints
    """(events,) In order of list."""

    @classmethod
    def none(cls) -> "Shown":
        no = np.zeros(0, np.int64)
        return cls(no, no, no.astype(bool), no, no.astype(np.int32), Events.none(), no)

    @classmethod
    def join(cls, parts: Sequence["Shown"], user_counts: Sequence[int]) -> "Shown":
        """For the join of logs with so many users."""
        users, entries = np.cumsum([0, *user_counts]), np.cumsum([0, *(len(p.item) for p in parts)])
        return cls(
            np.concatenate([part.user + users[n] for n, part in enumerate(parts)]),
            np.concatenate([part.time_us for part in parts]),
            np.concatenate([part.has_list_id for part in parts]),
            np.concatenate([part.length for part in parts]),
            np.concatenate([part.item for part in parts]),
            Events.join([part.events for part in parts]),
            np.concatenate([part.entry + entries[n] for n, part in enumerate(parts)]),
        )

    @property
    def site_lists(self) -> int:
        return int(np.count_nonzero(~self.has_list_id))

    def starts(self) -> Ints:
        return np.cumsum(self.length) - self.length

    def lists(self) -> Ints:
        """Each entry's list."""
        return np.repeat(np.arange(len(self.length)), self.length)


def item_biases(shown: Shown, scales: Scales, item_count: int) -> Floats32:
    """(items,) The log of each item's takes over those expected at its positions, or nothing.

    This is the position-based click model, given that a list had a take: an entry's share of it
    is in proportion to examination[position] * appeal[item]. The two are fitted in turn.
    """
    gains = np.zeros(len(shown.item))
    np.maximum.at(gains, shown.entry, scales.gains(shown.events))
    if not gains.any():
        return np.zeros(0, np.float32)
    known = np.flatnonzero(shown.item >= 0)
    row, item, gains = shown.lists()[known], shown.item[known], gains[known]
    position, user = known - shown.starts()[row], shown.user[row]
    taken = gains / np.maximum(np.bincount(row, gains), 1)[row]
    total = np.bincount(row, taken)
    # A person counts once for an item, however often it was shown to them.
    _, pair, times = np.unique(user * item_count + item, return_inverse=True, return_counts=True)
    for_item, for_position = 1 / times[pair], user_weights(shown.user)[row]
    takes = np.bincount(item, for_item * taken, item_count)
    position_takes = np.bincount(position, for_position * taken)

    usual = 1 / np.log2(np.arange(len(position_takes)) + 2)
    examination, appeal = usual, np.ones(item_count)

    def expected_share() -> Floats:
        """Of each entry, for each unit of examination and appeal."""
        pull = np.bincount(row, examination[position] * appeal[item])
        return np.asarray(total[row] / pull[row])

    for _ in range(_ROUNDS):
        chances = np.bincount(position, for_position * expected_share() * appeal[item])
        examination = (position_takes + _PRIOR_TAKES) / (chances + _PRIOR_TAKES / usual)
        due = np.bincount(item, for_item * expected_share() * examination[position], item_count)
        appeal = (takes + _PRIOR_TAKES) / (due + _PRIOR_TAKES)
    # As much as one person could cause is not counted.
    excess = np.sign(takes - due) * np.maximum(np.abs(takes - due) - 1, 0)
    return np.asarray(np.log1p(excess / (due + _PRIOR_TAKES)), np.float32)


def user_weights(user: Ints) -> Floats:
    """For each list of these users."""
    return np.asarray(np.minimum(USER_LISTS / np.bincount(user)[user], 1))

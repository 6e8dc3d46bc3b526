"""The signals that a score adds up, and what their weights are taken to be before any data."""

from typing import NamedTuple

import numpy as np


class Signal(NamedTuple):
    name: str
    default: float
    floor: float = -np.inf


# The same for every user.
_TREND = (
    Signal("trend_now", 0.15, 0.0),
    Signal("trend_short", 0.15),
    Signal("trend_medium", 0.15),
    Signal("trend_long", 0.15),
    Signal("popularity", 0.15),
    Signal("surge", 0.5, 0.0),
    Signal("age", 0.0),
)
_ITEM = (
    Signal("new_item", 0.0),
    Signal("item_rating", 0.5, 0.05),
)
_TASTE = (Signal("personal_rating", 0.5, 0.1),)
# The item's vector dotted with an average of the user's.
_PROFILE = (
    Signal("like_latest", 0.5, 0.0),
    Signal("like_recent", 0.5, 0.0),
    Signal("like_history", 0.5, 0.0),
)
# How often the item comes next to the user's.
_NEAR = (
    Signal("near_latest", 0.2, 0.0),
    Signal("near_recent", 0.2, 0.0),
)
# The user's own past with the item.
_OWN = (
    Signal("repeat", 0.0),
    Signal("repeat_count", 0.5),
    Signal("repeat_share", 0.0),
    Signal("repeat_habit", 0.0),
    Signal("repeat_wait", 0.0),
    Signal("repeat_just_now", 0.0),
    Signal("repeat_last_visit", 0.0),
)

_GROUPS = (_TREND, _ITEM, _TASTE, _PROFILE, _NEAR, _OWN)
SIGNALS = tuple(signal for group in _GROUPS for signal in group)
_ENDS = np.cumsum([len(group) for group in _GROUPS]).tolist()
TREND, ITEM, TASTE, PROFILE, NEAR, OWN = map(slice, [0, *_ENDS], _ENDS)
NEW_ITEM, ITEM_RATING = range(ITEM.start, ITEM.stop)
TREND_COUNT, PROFILE_COUNT, NEAR_COUNT, OWN_COUNT = map(len, (_TREND, _PROFILE, _NEAR, _OWN))

DEFAULTS = np.array([signal.default for signal in SIGNALS])
FLOORS = np.array([signal.floor for signal in SIGNALS])

SITUATIONS = ("unknown", "novice_active", "novice_away", "regular_active", "regular_away")
"""Each has its own weights, and a user is a blend of them."""

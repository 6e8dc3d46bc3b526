"""The signals that a score adds up, and what their weights are taken to be before any data."""

from typing import NamedTuple

import numpy as np


class Signal(NamedTuple):
    name: str
    default: float
    floor: float = -np.inf
    ceiling: float = np.inf
    """The bounds keep promises that a log may give no evidence for: that a burst never hurts,
    that being new is no handicap, that a better rating helps."""


# The same for every user.
_TREND = (
    Signal("trend_now", 0.15, 0.0),
    Signal("trend_short", 0.1, 0.0),
    Signal("trend_medium", 0.15),
    Signal("trend_long", 0.3),
    Signal("popularity", 0.1),
    Signal("established", 0.5, 0.0),
    Signal("surge", 0.5, 0.0),
    Signal("age", 0.0, ceiling=0.0),
)
_ITEM = (
    Signal("new_item", 0.0),
    Signal("new_item_surge", 1.0, 0.0),
    Signal("item_rating", 0.5, 0.05),
    Signal("small_baskets", 0.0),
)
_TASTE = (Signal("personal_rating", 1.0, 0.1),)
# The item's vector dotted with an average of the user's.
_PROFILE = (
    Signal("like_latest", 1.0, 0.0),
    Signal("like_recent", 1.0, 0.0),
    Signal("like_history", 1.0, 0.1),
)
# How many of the user's items are about as popular, or as old, as this one.
_PEER = (
    Signal("as_popular_as_latest", 0.0),
    Signal("as_popular_as_recent", 0.0),
    Signal("as_old_as_latest", 0.0),
    Signal("as_old_as_recent", 0.0),
)
# How often the item comes right after the user's latest items, and around the recent ones.
_NEAR = (
    Signal("after_latest", 0.3, 0.0),
    Signal("near_recent", 0.5, 0.0),
)
# The user's own past with the item.
_OWN = (
    Signal("repeat", 0.0),
    Signal("repeat_count", 0.5),
    Signal("repeat_visits", 0.0),
    Signal("repeat_habit", 0.0),
    Signal("repeat_just_now", 0.0),
    Signal("repeat_trend", 0.0),
    Signal("repeat_popularity", 0.0),
    Signal("repeat_near", 0.0),
    Signal("repeat_stickiness", 0.0),
    Signal("repeat_missed", 0.0),
    Signal("repeat_age", 0.0),
    Signal("repeat_count_trend", 0.0),
    Signal("repeat_chances", 0.0),
)

_GROUPS = (_TREND, _ITEM, _TASTE, _PROFILE, _PEER, _NEAR, _OWN)
SIGNALS = tuple(signal for group in _GROUPS for signal in group)
NAMES = tuple(signal.name for signal in SIGNALS)
DEFAULTS = np.array([signal.default for signal in SIGNALS])
FLOORS = np.array([signal.floor for signal in SIGNALS])
CEILINGS = np.array([signal.ceiling for signal in SIGNALS])

_ENDS = np.cumsum([len(group) for group in _GROUPS]).tolist()
TREND, ITEM, TASTE, PROFILE, PEER, NEAR, OWN = map(slice, [0, *_ENDS], _ENDS)
TREND_COUNT, OWN_COUNT = len(_TREND), len(_OWN)
_, SHORT, MEDIUM, _, POPULARITY, ESTABLISHED, SURGE, AGE = range(TREND.stop)
NEW_ITEM, NEW_SURGE, ITEM_RATING, SMALL_BASKETS = range(ITEM.start, ITEM.stop)

SITUATIONS = ("unknown", "novice_active", "novice_away", "regular_active", "regular_away")
"""Each has its own weights, and a user is a blend of them."""

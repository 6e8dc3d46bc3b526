"""Kinds of user that have weights of their own. A user is a blend of them."""

import math

import numpy as np

from app.model.arrays import Floats
from app.model.features.context import Context

SEGMENTS = (
    "unknown",
    "novice_active",
    "novice_away",
    "regular_active",
    "regular_away",
    "novice_in_basket",
    "regular_in_basket",
)
NOVICE_ITEMS = 20.0
"""The number of items at which a user is half novice and half regular."""


def segment_shares(context: Context) -> Floats:
    """(segments,) They add up to 1. Time away changes these, and never the user's state."""
    items, entries, scales = context.history.items, context.history.entries, context.items.scales
    if not len(items):
        return np.eye(1, len(SEGMENTS)).ravel()
    novice = NOVICE_ITEMS / (NOVICE_ITEMS + len(items) - 1)
    idle_us = max(context.at_us - int(entries["last_us"][-1]), 0)
    active = 1 / (1 + math.sqrt(idle_us / scales.usual_gap_us))
    in_basket = 0.0 if idle_us else scales.basket_share
    regular, away, active = 1 - novice, 1 - active, active - in_basket
    by_time = [novice * active, novice * away, regular * active, regular * away]
    return np.array([0, *by_time, novice * in_basket, regular * in_basket])

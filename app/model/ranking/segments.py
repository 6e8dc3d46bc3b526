"""Kinds of user that have weights of their own. A user is a blend of them."""

import math

import numpy as np

from app.model.arrays import Floats
from app.model.features.context import Context

SEGMENTS = ("unknown", "novice_active", "novice_away", "regular_active", "regular_away")
NOVICE_ITEMS = 20.0
"""The number of items at which a user is half novice and half regular."""


def segment_shares(context: Context) -> Floats:
    """(segments,) They add up to 1. Time away changes these, and never the user's state."""
    items, entries, _ = context.history
    if not len(items):
        return np.array([1.0, 0, 0, 0, 0])
    novice = NOVICE_ITEMS / (NOVICE_ITEMS + len(items) - 1)
    idle_us = max(context.at_us - int(entries["last_us"][-1]), 0)
    active = 1 / (1 + math.sqrt(idle_us / context.items.scales.usual_gap_us))
    regular, away = 1 - novice, 1 - active
    return np.array([0, novice * active, novice * away, regular * active, regular * away])

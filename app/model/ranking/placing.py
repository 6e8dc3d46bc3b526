"""Features of an entry's place in a caller's list, beside what the user did with such lists."""

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Floats32, Ints
from app.model.event_types import MAX_TYPES
from app.model.features.feature import Feature
from app.model.history import UserHistory
from app.model.scales import Scales

POSITION = Feature("position", -1.0, ceiling=0.0)
FEATURES = (
    POSITION,
    Feature("first", 0.0, floor=0.0),
    Feature("position_by_depth", 0.0),
    Feature("above_own", 0.0),
    Feature("distance_from_own", 0.0),
    Feature("distance_just_now", 0.0),
    Feature("passed_over", 0.0, ceiling=0.0),
    Feature("own", 0.0),
    Feature("own_latest", 0.0),
    Feature("own_just_now", 0.0),
    Feature("own_wait", 0.0),
    Feature("own_count", 0.0),
    Feature("own_visits", 0.0),
    *(Feature(f"own_type_{slot}", 0.0) for slot in range(MAX_TYPES + 1)),
    Feature("own_type_count", 0.0),
    Feature("own_position", 0.0),
    Feature("own_among_many", 0.0),
    Feature("own_loyalty", 0.0),
    Feature("own_taken", 0.0),
    Feature("disliked", -5.0, ceiling=-5.0),
)
SEGMENTS = tuple(f"{a}_{b}" for a in ("first", "same", "other") for b in ("active", "away"))
"""The user's first list, their last one again, or another; just after an event, or later."""
EARLIER_LISTS = 10


class Earlier(NamedTuple):
    """A list that the user took something from."""

    keys: Sequence[Hashable]
    taken: Collection[int]
    """Positions, from 0."""


class Offer(NamedTuple):
    """A list in the caller's order, and what is known of the user just before it."""

    items: Ints
    keys: Sequence[Hashable]
    """They name the items as `earlier` does, and tell unknown ones apart."""
    earlier: Sequence[Earlier]
    """Newest first."""
    history: UserHistory
    at_us: int


def describe(offer: Offer, scales: Scales, dislike_below: float) -> tuple[Floats, Floats32]:
    """The blend of `SEGMENTS`, and (features, entries)."""
    history, earlier, place = offer.history, offer.earlier, np.arange(len(offer.items))
    position = np.log1p(place)
    columns = {"position": position, "first": place == 0}
    active = same = loyalty = 0.0
    if earlier:
        passed = Counter(key for keys, taken in earlier for key in _passed(keys, taken))
        took = [{keys[at] for at in taken} for keys, taken in earlier]
        same = sum(a == b for a, b in zip(offer.keys, earlier[0].keys, strict=False)) / len(place)
        loyalty = sum(bool(new & old) - 0.5 for new, old in pairwise(took)) / len(took)
        columns["passed_over"] = np.log1p([passed[key] for key in offer.keys])
        columns["position_by_depth"] = position * (np.log1p([*earlier[0].taken]).mean() - 1)
    if len(entries := history.entries):
        waits = np.maximum(float(offer.at_us) - entries["last_us"], 0) / scales.usual_gap_us
        active = 1 / (1 + waits[-1])
        own, row = np.nonzero(offer.items[:, None] == history.items[-len(entries) :])
        is_liked = ~(entries["rating"][row] < dislike_below)
        columns["disliked"] = np.isin(place, own[~is_liked])
        own, row = own[is_liked], row[is_liked]
        if len(own):
            theirs, distance = entries[row], place - own[row.argmax()]
            just_now, far = 1 / (1 + 4 * waits[row]), np.log(np.maximum(np.abs(distance), 1))
            columns["above_own"], columns["distance_from_own"] = distance < 0, far
            columns["distance_just_now"] = far * just_now[row.argmax()]
            for name, values in {
                "own": 1,
                "own_latest": theirs["last_visit"] == entries["last_visit"][-1],
                "own_just_now": just_now,
                "own_wait": np.log1p(np.minimum(waits[row], 100)),
                "own_count": np.log1p(theirs["count"]),
                "own_visits": np.log1p(theirs["last_visit"] - theirs["first_visit"]),
                **{f"own_type_{slot}": theirs["slot"] == slot for slot in set(theirs["slot"])},
                "own_type_count": np.log(np.bitwise_count(theirs["types"]), dtype=float),
                "own_position": position[own],
                "own_among_many": np.log(len(own)),
                "own_loyalty": loyalty,
                "own_taken": [bool(earlier) and offer.keys[at] in took[0] for at in own.tolist()],
            }.items():
                columns[name] = np.zeros(len(place))
                columns[name][own] = values
    by_list = [0, same, 1 - same] if earlier else [1, 0, 0]
    matrix = np.zeros((len(FEATURES), len(place)), np.float32)
    for n, feature in enumerate(FEATURES):
        matrix[n] = columns.get(feature.name, 0)
    return np.outer(by_list, [active, 1 - active]).ravel(), matrix


def _passed(keys: Sequence[Hashable], taken: Collection[int]) -> list[Hashable]:
    """Only what stood above a take is sure to have been seen (Joachims et al., 2005)."""
    return [key for at, key in enumerate(keys[: max(taken)]) if at not in taken]

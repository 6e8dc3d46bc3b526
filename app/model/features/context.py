"""What a feature may read: the items, one user, and the moment."""

import numpy as np

from app.model.arrays import Array, Floats, Floats32, Ints
from app.model.compiled import kernel
from app.model.history import UserHistory
from app.model.items.state import ItemState

RECENT = 48
"""How many of the user's latest items the two averages read."""
DECAYS = np.array([0.45, 0.93])
"""What is left of an item's weight in the "latest" and the "recent" average after each event."""
GAINS = np.array([300.0, 100.0], np.float32)
"""Co-occurrence counts in proportion up to about the inverse of these, and by its log beyond."""
LATEST, RECENT_AVERAGE, DISLIKED = range(3)
"""The columns of `Context.attention`."""


class Context:
    def __init__(
        self, items: ItemState, history: UserHistory, taste: Floats, at_us: int, *, repeat: bool
    ) -> None:
        self.items, self.history, self.at_us = items, history, at_us
        self.size = items.size
        self.taste = taste
        """The rating model's filtered taste."""
        self.repeat = repeat
        """Whether the user's own items may be listed."""
        self.recent: Ints = history.items[: -RECENT - 1 : -1].astype(np.int64)
        """The user's latest items, latest first."""
        # In format 1, an item that was rated low still brings up its neighbours, by its `liking`.
        low_ratings_attract = items.learned.is_format_1 and items.scales.rating_sd > 0
        self.attention = _attention(
            history.entries, DECAYS, items.dislike_below, low_ratings_attract
        )
        """(recent, 3) The weight of each of `recent` in the latest and the recent average, and in
        an average like the second of what the user dislikes."""
        neighbours, sums = items.neighbours.around(
            self.recent, self.attention[:, :DISLIKED] * GAINS, own_power=0.5, other_power=0.5
        )
        self.cooccurring = neighbours, np.log1p(sums, out=sums)
        """Their neighbours: how often each comes after the latest, and around the recent."""


@kernel
def _attention(
    entries: Array, decays: Floats, dislike_below: float, low_ratings_attract: bool
) -> Floats32:
    """Its readable twin is `plain_attention` in the tests."""
    count, newest = min(RECENT, len(entries)), len(entries) - 1
    attention = np.zeros((count, 3), np.float32)
    for c in range(2):
        left, total, start = 1.0, 0.0, 0
        while start < count:
            # Simultaneous events share their places equally.
            end, places, time_us = start, 0.0, entries[newest - start]["last_us"]
            while end < count and entries[newest - end]["last_us"] == time_us:
                places += min(entries[newest - end]["strength"], 1.0)
                end += 1
            after = left * (decays[c] if places == 1 else decays[c] ** places)
            each = (left - after) / ((1 - decays[c]) * places)
            for k in range(start, end):
                entry = entries[newest - k]
                is_disliked = entry["rating"] < dislike_below  # NaN, for no rating, is not
                if not is_disliked or (low_ratings_attract and entry["rating"] > -np.inf):
                    attention[k, c] = each * entry["strength"] * entry["liking"]
                if is_disliked and c == RECENT_AVERAGE:
                    attention[k, DISLIKED] = each * entry["strength"]
                total += each * entry["strength"]
            left, start = after, end
        for k in range(count):
            attention[k, c] /= total + 1
            if c == RECENT_AVERAGE:
                attention[k, DISLIKED] /= total + 1
    return attention

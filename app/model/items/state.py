"""Everything that features read of items: one model's, brought up to date by later events."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Array, Floats, Floats32, Ints, with_room
from app.model.content.donors import Donors
from app.model.content.index import ContentIndex
from app.model.content.terms import ItemTerms
from app.model.history import count_votes
from app.model.items.cooccurrence import SEQUENCE
from app.model.items.learned import LearnedItems
from app.model.items.neighbours import Neighbours
from app.model.items.together import Together
from app.model.items.trends import POPULARITY, Counted, LiveTrends, Trends, count_trends
from app.model.items.type_trends import TypeTrends, count_type_trends
from app.model.log import Events, Log
from app.model.ratings.filter import NEVER_US
from app.model.scales import Scales
from app.model.votes import Votes

SCANNED_ITEMS = 50_000
"""Up to about here, it is quicker to score every item than to retrieve candidates first."""

Table = Callable[["ItemState", int], Floats32 | None]
"""Returns (..., size) values that are the same for every user."""


class AllTrends(NamedTuple):
    overall: Trends
    by_type: dict[str, Trends]

    @classmethod
    def empty(cls) -> Self:
        return cls(Trends.empty(), {})

    @classmethod
    def of(cls, log: Log, scales: Scales, item_count: int) -> Self:
        overall, typed = _counted(log.events, 1.0, count_votes(log, scales), scales)
        by_type = count_type_trends(scales, typed, log.events.type, item_count)
        return cls(count_trends(scales, overall, item_count), by_type)


class ItemState:
    """Changes need a lock; reads may run beside them, and must stay below the `size` they saw.

    The last of the `size` items is one that nothing is known of.
    """

    def __init__(
        self, scales: Scales, learned: LearnedItems, trends: AllTrends, rating_terms: Array
    ) -> None:
        self.scales, self.learned = scales, learned
        self.trends = LiveTrends(scales, trends.overall)
        self.type_trends = TypeTrends(scales, trends.by_type)
        self.neighbours = Neighbours(learned.cooccurrence, SEQUENCE)
        self.together = Together(learned.together)
        self.content = ContentIndex(learned.content or ItemTerms.blank(0))
        self.donors = Donors.none()
        size = max(len(trends.overall.born), len(learned.embeddings), len(rating_terms)) + 1
        # A scan is several times quicker by column, and picking candidates' vectors by row.
        arranged = np.ascontiguousarray if size > SCANNED_ITEMS else np.asfortranarray
        self.rating_terms: Floats32 = arranged(rating_terms.astype(np.float32))
        """(items, factors + 1) Each item's rating factors, then its bias."""
        self.embeddings = arranged(learned.embeddings.copy())
        self.interest_embeddings = arranged(learned.interest.embeddings)
        self.is_learned = (np.diff(learned.cooccurrence.starts) > 0).astype(np.float32)
        """1 for an item that had co-occurred with another at the retrain."""
        self.born_us: Ints = np.zeros(0, np.int64)
        """When each item was published, or joined the catalogue."""
        self.dislike_below = 0.0
        """See `dislike_threshold`."""
        self.size = 0
        self.revision = 0
        """Grows with every change. In a large catalogue it passes over most events and new items,
        and grows when the trends' table is made anew."""
        self._remembered: dict[Table, tuple[int, Floats32 | None]] = {}
        self._unlearned: tuple[int, Ints] = 0, np.zeros(0, np.int64)
        self.grow(size)
        self._find_donors(np.flatnonzero(self.content.vectors.terms[:, 0]))

    @property
    def is_large(self) -> bool:
        return self.size > SCANNED_ITEMS

    @property
    def capacity(self) -> int:
        """The size does not pass it without a new revision."""
        return int(self.trends.table.shape[1])

    def padded(self, values: Floats32) -> Floats32:
        """(..., size) values up to the capacity: each further item is like the unknown one."""
        further = np.repeat(values[..., -1:], self.capacity - values.shape[-1], axis=-1)
        return np.concatenate([values, further], axis=-1)

    def remembered(self, table: Table) -> Floats32 | None:
        """The table, padded, which is worked out once in a revision."""
        revision, known = self.revision, self._remembered.get(table)
        if known is None or known[0] != revision:
            values = table(self, self.size)
            known = revision, None if values is None else self.padded(values)
            self._remembered[table] = known
        return known[1]

    def _revise(self, table_before: Floats32) -> None:
        self.revision += not self.is_large or self.trends.table is not table_before

    def grow(self, item_count: int) -> None:
        """Make room for items that nothing is known of."""
        if item_count > self.size:
            table = self.trends.table
            for part in (self.trends, self.type_trends, self.neighbours, self.together):
                part.grow(item_count)
            self.rating_terms = with_room(self.rating_terms, item_count)
            self.embeddings = with_room(self.embeddings, item_count)
            self.is_learned = with_room(self.is_learned, item_count)
            self.born_us = with_room(self.born_us, item_count)
            self._revise(table)
            self.size = item_count

    def add(self, events: Events, sign: Floats, votes: Votes) -> None:
        """Count events (sign 1), or take them back (sign -1)."""
        self.grow(int(events.item.max(initial=-1)) + 2)
        overall, typed = _counted(events, sign, votes, self.scales)
        table = self.trends.table
        self.trends.add(overall)
        self.type_trends.add(typed, events.type)
        if votes.partners.size:
            first_vote = overall.vote * (votes.previous_us == NEVER_US)
            every = np.ones(votes.partners.shape, np.bool_)
            self.neighbours.add(events.item, first_vote, votes.partners, every)
            self.together.add(events, overall.vote, votes)
        self._revise(table)

    def set_content(self, items: Ints, terms: ItemTerms) -> Ints:
        """Set these items' content. Returns the items whose donors may have changed."""
        self.grow(int(items.max(initial=-1)) + 2)
        changed = self._find_donors(self.content.put(items, terms))
        self.revision += not self.is_large or len(changed) > 0
        return changed

    def _find_donors(self, changed: Ints) -> Ints:
        """Give the unlearned among these their donors, and the mean of their embeddings.

        Before any item has been learned, those that somebody has had stand in for them.
        """
        is_donor = self.is_learned[: self.size] > 0
        if not is_donor.any():
            is_donor = self.people(self.size) > 0
        unlearned = np.sort(changed[~is_donor[changed]])
        if self.learned.is_format_1 or not is_donor.any() or not len(unlearned):
            return unlearned[:0]
        found = Donors.find(self.content.vectors, unlearned, is_donor)
        self.embeddings[np.setdiff1d(unlearned, found.items)] = 0
        self.embeddings[found.items] = found.blend(self.embeddings)
        self.donors = self.donors.replaced(changed, found)
        return unlearned

    def unlearned(self, item_count: int) -> Ints:
        """The items that are not `is_learned`. Do not change the array."""
        if (known := self._unlearned)[0] != item_count:
            self._unlearned = known = item_count, np.flatnonzero(self.is_learned[:item_count] == 0)
        return known[1]

    def people(self, item_count: int) -> Floats:
        """How many have had each item."""
        return self.trends.sums[POPULARITY, :item_count]

    def directions(self, items: Ints) -> Floats32:
        """(items, dimensions) Their embeddings at unit length, or zero where nothing is known."""
        found = self.embeddings[items]
        return np.asarray(found / np.maximum(np.linalg.norm(found, axis=1, keepdims=True), 1e-12))


def _counted(
    events: Events, sign: Floats | float, votes: Votes, scales: Scales
) -> tuple[Counted, Counted]:
    """For the trends of all events, and for those of each type, where a return counts in full."""
    weighed, item, time_us = scales.weigh(events), events.item, events.time_us
    return (
        Counted(item, time_us, votes.previous_us, sign * weighed.vote),
        Counted(item, time_us, votes.previous_of_type_us, sign * np.minimum(weighed.strength, 1)),
    )

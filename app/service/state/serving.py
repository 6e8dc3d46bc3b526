"""What a process serves from: one model version, and all that the feed has added since."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from app.domain.items import Item
from app.model.arrays import Ints, with_room
from app.model.content.terms import ItemTerms
from app.model.features.values import rows_or_zeros
from app.model.histogram import RunningScale
from app.model.items.state import ItemState
from app.model.ranking.retrieval import Retrieval
from app.model.ratings.filter import NEVER_US
from app.model.ratings.predictor import Predictor
from app.model.scales import dislike_threshold
from app.model.version import Model
from app.service.filters.catalogue import CatalogueFilter
from app.service.state.category_peers import families
from app.service.state.item_index import ItemIndex
from app.store import feed, items, models
from app.store.database import Transaction


class ServingState:
    """Changes need the follower's lock; reads take none, and may run at the same time.

    A slot is an index into the per-item arrays: an item's number, or the one just past the
    catalogue, which stands for any unknown item.
    """

    def __init__(self, version: int, model: Model, cursor: feed.Cursor) -> None:
        statistics = model.statistics
        self.version, self.model, self.cursor = version, model, cursor
        self.item_index = ItemIndex()
        self.item_filter = CatalogueFilter(self.item_index)
        self.ratings = RunningScale(statistics.ratings)
        self.predictor = Predictor(model.ratings, statistics.evidence_sums, self.ratings.scale)
        ranker, terms = model.ranker, model.ratings.items.means[:-1]
        self.item_state = ItemState(ranker.scales, ranker.items, model.trends, terms)
        self.item_state.dislike_below = dislike_threshold(self.ratings.scale)
        self.retrieval = Retrieval(self.item_state, ranker.weights.of_average_user())
        self.item_events = statistics.item_events.copy()
        self.newest_us = statistics.newest_us
        self._slots = 0
        self._grow(len(statistics.item_events))

    @classmethod
    def load(cls, tx: Transaction) -> Self:
        """The active model, up to date. Call within a snapshot."""
        version = models.get_control(tx).active_version
        serving = cls(version, *models.load(tx, version))
        touched: set[str] = set()
        for page in items.all_without_metadata(tx):
            touched |= serving._index(page)
        serving._start_from_categories(touched, [])
        known = serving.model.ranker.items.content or ItemTerms.blank(0)
        is_news = np.arange(serving.item_index.size) >= len(known.terms)
        for posted in feed.read_backlog(tx, serving.cursor, feed.ends(tx)):
            is_news[posted.record.changed_items] = True
            serving.apply(posted)
        is_news &= np.array(serving.item_index.ids, np.bool_)  # some numbers have no item
        serving._read_content(tx, np.flatnonzero(is_news))
        serving._start_from_donors(serving.item_state.donors.items)
        return serving

    def follow(self, tx: Transaction) -> None:
        """Take in what has been committed since. Call within a snapshot."""
        for posted in feed.read(tx, self.cursor, feed.ends(tx)):
            if changed := posted.record.changed_items.tolist():
                self._start_from_categories(
                    self._index(items.without_metadata(tx, changed)), changed
                )
                self._start_from_donors(self._read_content(tx, np.unique(changed)))
            self.apply(posted)

    def apply(self, posted: feed.Posted) -> None:
        """Count the events of a lane's next record. Changes to the catalogue are the caller's."""
        events, sign, votes, evidence, _ = posted.record
        if events.size:
            self._grow(int(events.item.max()) + 1)
            self.item_state.add(events, sign, votes)
            self.retrieval.note(events.item)
            np.add.at(self.item_events, events.item, sign)
            self.newest_us = int(events.time_us.max(initial=self.newest_us, where=sign > 0))
            self.predictor.add(events, evidence)
            moved = events.item
            if self.ratings.add(events.rating, sign):
                self.item_state.dislike_below = dislike_threshold(self.ratings.scale)
                if not self.model.ratings.is_trained:
                    self.predictor.rescale(self.ratings.scale)
                    moved = np.arange(self._slots)
            self._copy_biases(moved)
        self.cursor[posted.lane] = posted.position

    def moment(self, at_us: int | None, now_us: int) -> int:
        """The time to score at: `at_us` if given, else the newest event's or now, if earlier."""
        if at_us is not None:
            return at_us
        return now_us if self.newest_us == NEVER_US else min(self.newest_us, now_us)

    def slots(self, item_ids: Iterable[str]) -> Ints:
        unknown, number = self.item_index.size, self.item_index.numbers.get
        return np.array([number(item_id, unknown) for item_id in item_ids], np.int64)

    def _grow(self, item_count: int) -> None:
        slots, before = item_count + 1, self._slots
        if slots > before:
            self.predictor.grow(slots)
            self.item_state.grow(slots)
            self.item_events = with_room(self.item_events, slots)
            self._copy_biases(np.arange(before, slots))
            self._slots = slots

    def _copy_biases(self, moved: Ints) -> None:
        self.item_state.rating_terms[moved, -1] = self.predictor.biases(moved)

    def _index(self, changed: Sequence[Item]) -> set[str]:
        """Put items in the index. Returns the categories that any has joined or left."""
        numbers = [item.number for item in changed]
        self._grow(max(numbers) + 1)
        self.item_state.born_us[numbers] = [item.born_us for item in changed]
        return self.item_index.put(changed)

    def _read_content(self, tx: Transaction, numbers: Ints) -> Ints:
        """Load these items' terms. Returns the items whose `Donors` may have changed."""
        pages = [ItemTerms.of(page) for page in items.with_content(tx, numbers.tolist())]
        terms = ItemTerms._make(map(np.concatenate, zip(ItemTerms.blank(0), *pages, strict=True)))
        return self.item_state.set_content(numbers, terms)

    def _start_from_donors(self, changed: Ints) -> None:
        """Give items that training never saw the factors and bias of similar ones (`Donors`).

        `changed` must be in order.
        """
        orphans = changed[~self.model.statistics.has_seen(changed)]
        if len(orphans):
            donors = self.item_state.donors
            found = donors.take(np.isin(donors.items, orphans))
            # Those without donors go back to the factors that they have after a restart.
            factors = rows_or_zeros(self.model.ratings.items.means[:-1, :-1], orphans)
            factors[np.isin(orphans, found.items)] = self.predictor.inherit(orphans, found)
            self.item_state.rating_terms[orphans, :-1] = factors
            self._copy_biases(orphans)

    def _start_from_categories(self, categories: set[str], changed: list[int]) -> None:
        """For a model without content (format 1): start new items at their categories' average."""
        if self.model.ranker.items.is_format_1:
            state, has_seen = self.item_state, self.model.statistics.has_seen
            for family, peers in families(self.item_index, has_seen, categories, changed):
                state.rating_terms[family, :-1] = self.predictor.adopt(family, peers)
                known = state.embeddings[peers[state.is_learned[peers] > 0]]
                state.embeddings[family] = known.mean(axis=0) if len(known) else 0
                self._copy_biases(family)

"""What a fit of the ranker learns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from app.model.arrays import Ints
from app.model.event_types import MAX_TYPES
from app.model.history import UserHistory, append_each
from app.model.interest.filter import InterestState, update, update_each
from app.model.interest.parameters import MARKS
from app.model.items.learned import LearnedItems
from app.model.log import Events, Log
from app.model.ranking.ordering import Ordering
from app.model.ranking.weights import Weights
from app.model.scales import Scales
from app.model.votes import Votes

_LEVEL_EDGES = np.linspace(-1.75, 1.25, MARKS - MAX_TYPES - 2)
"""In standard deviations from the mean rating."""


@dataclass(frozen=True)
class Ranker:
    scales: Scales
    items: LearnedItems
    weights: Weights
    ordering: Ordering = field(default_factory=Ordering.default)

    @classmethod
    def untrained(cls) -> Self:
        return cls(Scales.default(), LearnedItems.empty(), Weights.default())

    def empty_history(self) -> UserHistory:
        return UserHistory.empty(self.items.embeddings.shape[1])

    def history_after(
        self, history: UserHistory, events: Events, *, voting: int = 0
    ) -> tuple[UserHistory, Votes]:
        """See `UserHistory.after`. This also takes the interest filter through the events."""
        history, votes = history.after(events, self.scales, self.items.embeddings, voting=voting)
        if (model := self.items.interest).is_trained:
            before = InterestState.from_bytes(model, history.interest)
            state = update(model, before, events, marks(self.scales, events))
            history = history._replace(interest=state.to_bytes())
        return history, votes

    def histories_after(self, stored: Sequence[bytes | None], log: Log) -> list[bytes]:
        """`history_after` for each user of the log, on histories as they are stored."""
        found = append_each(stored, log, self.scales, self.items.embeddings)
        if not (model := self.items.interest).is_trained:
            return [summary for summary, _ in found]
        states = [state for _, state in found]
        after = update_each(model, states, log, marks(self.scales, log.events))
        return [summary + state for (summary, _), state in zip(found, after, strict=True)]


def marks(scales: Scales, events: Events) -> Ints:
    """What the interest filter knows of each event: its rating's level, or else its type."""
    found = scales.weigh(events).slot
    if scales.rating_sd:
        is_rated = ~np.isnan(events.rating)
        standard = (events.rating[is_rated] - scales.rating_mean) / scales.rating_sd
        found[is_rated] = MAX_TYPES + 1 + np.searchsorted(_LEVEL_EDGES, standard)
    return found

"""What a fit of the ranker learns."""

from dataclasses import dataclass
from typing import Self

from app.model.history import UserHistory
from app.model.items.learned import LearnedItems
from app.model.log import Events
from app.model.ranking.weights import Weights
from app.model.scales import Scales


@dataclass(frozen=True)
class Ranker:
    scales: Scales
    items: LearnedItems
    weights: Weights

    @classmethod
    def untrained(cls) -> Self:
        return cls(Scales.default(), LearnedItems.empty(), Weights.default())

    def empty_history(self) -> UserHistory:
        return UserHistory.empty(self.items.embeddings.shape[1])

    def history_after(self, history: UserHistory, events: Events) -> UserHistory:
        return history.after(events, self.scales, self.items.embeddings)

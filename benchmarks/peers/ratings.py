"""Peers that predict ratings."""

from collections.abc import Sequence
from typing import Any

from app.domain.events import Event
from app.evaluation.protocol import Forecast, Visit


class RiverBiasedMf:
    """Online: one gradient step for each rating, of the history and of the replay."""

    def __init__(self, *, bias_rate: float, factor_rate: float) -> None:
        from river import optim, reco

        self._model: Any = reco.BiasedMF(
            bias_optimizer=optim.SGD(bias_rate), latent_optimizer=optim.SGD(factor_rate), seed=0
        )

    def train(self, history: list[Event]) -> None:
        self.tell(history)

    def tell(self, visit: Visit) -> None:
        for event in visit:
            if event.rating is not None:
                self._model.learn_one(event.user_id, event.item_id, event.rating)

    def predict(self, user_id: str, item_ids: list[str], at_us: int) -> Sequence[Forecast]:
        return [(float(self._model.predict_one(user_id, item_id)), None) for item_id in item_ids]

    def offer(self, user_id: str, at_us: int, *, repeat: bool) -> None:
        return None


class SurpriseSvd:
    """Trained once: it has no way to take in a new rating."""

    def __init__(self, *, factors: int, penalty: float) -> None:
        from surprise import SVD

        self._model = SVD(n_factors=factors, reg_all=penalty, random_state=0)

    def train(self, history: list[Event]) -> None:
        from surprise import Dataset, Reader

        rows = [(e.user_id, e.item_id, e.rating, None) for e in history if e.rating is not None]
        ratings = [row[2] for row in rows]
        data = Dataset(Reader(rating_scale=(min(ratings), max(ratings))))
        self._model.fit(data.construct_trainset(rows))

    def tell(self, visit: Visit) -> None:
        pass

    def predict(self, user_id: str, item_ids: list[str], at_us: int) -> Sequence[Forecast]:
        return [(float(self._model.predict(user_id, item_id).est), None) for item_id in item_ids]

    def offer(self, user_id: str, at_us: int, *, repeat: bool) -> None:
        return None

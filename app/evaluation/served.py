"""Adapts the real service, on a temporary database, to the replay's `System` protocol."""

import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from threadpoolctl import threadpool_limits

from app.domain.errors import DriftrecError
from app.domain.events import Event, event_key
from app.domain.items import ItemChange, ItemFields
from app.evaluation.protocol import LIST_LENGTH, Forecast, Visit, time_of
from app.service.admin.event_types import set_value
from app.service.catalogue import save
from app.service.core import Service
from app.service.events.record import Submission, record
from app.service.lists import predict, recommend
from app.service.lists.options import ListOptions
from app.settings import Settings
from app.training import trainer

_BATCH_EVENTS = 10_000

Catalogue = dict[str, ItemFields]


@contextmanager
def scratch_service(settings: Settings) -> Iterator[Service]:
    """A service on a temporary SQLite database, limited to one BLAS thread."""
    with (
        TemporaryDirectory(prefix="driftrec-") as folder,
        Service(settings.scratch(Path(folder)), durable=False) as service,
        threadpool_limits(1),
    ):
        yield service


class Served:
    """The service as a `System`: it records, trains and recommends with the code that serves."""

    def __init__(
        self,
        service: Service,
        *,
        catalogue: Catalogue | None = None,
        values: Mapping[str, float] | None = None,
        retrain_every: int | None = None,
    ) -> None:
        """With `retrain_every`, it trains again each time that many events have come."""
        self._service, self._retrain_every = service, retrain_every
        self._undescribed = dict(catalogue or {})
        self._untrained_events = 0
        for name, value in (values or {}).items():
            set_value(service, name, value)

    def train(self, history: list[Event]) -> None:
        for start in range(0, len(history), _BATCH_EVENTS):
            self.tell(history[start : start + _BATCH_EVENTS])
        if history:
            self._retrain()

    def tell(self, visit: Visit) -> None:
        record(self._service, [Submission(visit, self._service.clock())])
        # An item is described once its first event has come, so the catalogue foretells nothing.
        if new := sorted({event.item_id for event in visit} & self._undescribed.keys()):
            save(self._service, [ItemChange(each, self._undescribed.pop(each)) for each in new])
        self._untrained_events += len(visit)
        if self._retrain_every and self._untrained_events >= self._retrain_every:
            self._retrain()

    def _retrain(self) -> None:
        job = trainer.retrain(self._service)
        if job.status == "failed":
            raise DriftrecError(f"training failed: {job.reason}")
        self._service.follower.catch_up()
        self._untrained_events = 0

    def predict(self, user_id: str, item_ids: list[str], at_us: int) -> Sequence[Forecast] | None:
        answer = predict.predict(self._service, [(user_id, item) for item in item_ids], at_us)
        found = [(p["rating"], p["sd"]) for p in answer["predictions"] if p["rating"] is not None]
        return found or None

    def offer(self, user_id: str, at_us: int, *, repeat: bool) -> Sequence[str]:
        options = ListOptions(k=LIST_LENGTH, at_us=at_us, repeat=repeat)
        return [e["item_id"] for e in recommend.for_user(self._service, user_id, options)["items"]]


class Timeless(Served):
    """The same model with time switched off.

    The history's timestamps are shuffled among its events, so training finds no drift, no mood
    and no trend to learn. It still takes in every replayed event.
    """

    def train(self, history: list[Event]) -> None:
        times = [time_of(event) for event in history]
        random.Random(0).shuffle(times)
        super().train(
            [
                event._replace(time_us=time_us, event_id=str(event_key(event, 0)))
                for event, time_us in zip(history, times, strict=True)
            ]
        )

"""Predicted ratings for given pairs."""

from collections import defaultdict
from collections.abc import Sequence

from typing_extensions import TypedDict

from app.domain.values import format_time
from app.service.core import Service
from app.service.lists.options import ListOptions
from app.service.lists.viewer import viewer
from app.service.pace import leave_event_loop
from app.service.state.readers import current_users

_QUICK_PAIRS = 20


class Prediction(TypedDict):
    """An unknown user or item gets the prior, and is flagged."""

    user_id: str
    item_id: str
    rating: float | None
    sd: float | None
    unknown_user: bool
    unknown_item: bool


class Predictions(TypedDict):
    model_version: int
    at: str
    predictions: list[Prediction]


def predict(service: Service, pairs: Sequence[tuple[str, str]], at_us: int | None) -> Predictions:
    if len(pairs) > _QUICK_PAIRS:
        leave_event_loop()
    serving = service.serving
    at_us = serving.moment(at_us, service.clock())
    wanted = defaultdict(list)
    for user_id, item_id in pairs:
        wanted[user_id].append(item_id)
    found, answers = current_users(service, serving, wanted), {}
    for user_id, item_ids in wanted.items():
        who = viewer(service, serving, user_id, found.get(user_id), ListOptions(at_us=at_us))
        ratings, sds = who.predict(serving.slots(item_ids))
        for item_id, rating, sd in zip(item_ids, ratings, sds, strict=True):
            answers[user_id, item_id] = Prediction(
                user_id=user_id,
                item_id=item_id,
                rating=rating,
                sd=sd,
                unknown_user=user_id not in found,
                unknown_item=item_id not in serving.item_index.numbers,
            )
    return Predictions(
        model_version=serving.version,
        at=format_time(at_us),
        predictions=[answers[pair] for pair in pairs],
    )

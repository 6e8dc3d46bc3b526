"""Predicted ratings for given pairs."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NotRequired

import numpy as np
from typing_extensions import TypedDict

from app.domain.values import format_time
from app.service.core import Service
from app.service.event_loop import leave_event_loop
from app.service.lists.options import ListOptions
from app.service.lists.viewer import viewer
from app.service.state.readers import current_users
from app.service.state.serving import ServingState

_QUICK_PAIRS = 20


class LevelProbability(TypedDict):
    rating: float
    probability: float


class Prediction(TypedDict):
    """An unknown user or item gets the prior, and is flagged."""

    user_id: str
    item_id: str
    rating: float | None
    sd: float | None
    unknown_user: bool
    unknown_item: bool
    probabilities: NotRequired[list[LevelProbability] | None]


class Predictions(TypedDict):
    model_version: int
    at: str
    predictions: list[Prediction]


def predict(
    service: Service,
    pairs: Sequence[tuple[str, str]],
    at_us: int | None,
    *,
    probabilities: bool = False,
) -> Predictions:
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
    if probabilities:
        _add_probabilities(serving, list(answers.values()))
    return Predictions(
        model_version=serving.version,
        at=format_time(at_us),
        predictions=[answers[pair] for pair in pairs],
    )


def _add_probabilities(serving: ServingState, predictions: list[Prediction]) -> None:
    """They are None unless the log's ratings lie on a few levels."""
    histogram = serving.ratings.histogram().if_few_levels()
    for prediction in predictions:
        prediction["probabilities"] = None
    if histogram is None:
        return
    rated = [prediction for prediction in predictions if prediction["rating"] is not None]
    rating, sd = np.array([(each["rating"], each["sd"]) for each in rated]).reshape(-1, 2).T
    levels = serving.model.ratings.levels or histogram.unfitted_levels()
    rows = levels.probabilities_on(*histogram, rating, sd).tolist()
    for prediction, row in zip(rated, rows, strict=True):
        prediction["probabilities"] = [
            LevelProbability(rating=value, probability=probability)
            for value, probability in zip(histogram.values.tolist(), row, strict=True)
        ]

"""An item just outside the well-known ones is boosted."""

from collections.abc import Iterator

import numpy as np

from app.evaluation.served import Served
from app.service import catalogue
from app.service.core import Service
from app.service.lists import predict
from benchmarks.steering.claims import Comparison
from benchmarks.steering.town import NOW_US, Town

_ITEM_ID, _BOOST = "40", 3.0
_USERS = 500


def boost(service: Service, town: Town) -> Iterator[Comparison]:
    system, user_ids = Served(service), [f"u{user}" for user in range(len(town.people))][:_USERS]
    pairs = [(user_id, item_id) for user_id in user_ids for item_id in (_ITEM_ID, "0")]
    listed, ratings = [], []
    for factor in (_BOOST, 1.0):
        catalogue.update(service, _ITEM_ID, {"boost": factor})
        listed.append([int(_ITEM_ID in system.offer(u, NOW_US, repeat=False)) for u in user_ids])
        answers = predict.predict(service, pairs, NOW_US)["predictions"]
        ratings.append(np.array([answer["rating"] for answer in answers], float))
    figure = f"`boost` of {_BOOST:g}: the share of lists with the item"
    yield Comparison(figure, listed[0], listed[1], "higher")
    yield Comparison("predicted ratings, of it and of another", ratings[0], ratings[1], "the same")

"""Loads or compiles every kernel that serving needs, so that no request waits for one."""

import numpy as np

from app.domain.items import Item, default_fields
from app.model.content.terms import ItemTerms
from app.model.features.context import Context
from app.model.history import count_votes
from app.model.ranking.scoring import FeatureMatrix
from app.model.ratings.filter import project
from app.model.ratings.predictor import load_kernels
from app.model.version import Model
from app.service.events.revision import record_of
from app.service.state.serving import ServingState
from app.service.state.user_state import UserState, advance
from app.store import feed
from app.store.events import Histories


def warm_up() -> None:
    load_kernels()
    serving = ServingState(0, Model.untrained(), [0] * feed.LANES)
    item = Item(0, "", **default_fields() | {"title": "a"}, deleted=False, arrived_us=0)
    serving.item_state.describe(np.array([0]), ItemTerms.of([item]))
    history = Histories.of([("", 0, 0, 0, 1.0, 1.0, None)])
    (user,), forecasts = advance(serving.model, 0, history, {})
    votes = count_votes(history.log, serving.model.ranker.scales, np.ones(1, np.bool_))
    record = record_of(serving.model.ratings, history.log.events, forecasts, votes, sign=1.0)
    serving.apply(feed.Posted(0, 1, record))
    state = UserState.of(serving.model, user)
    serving.predictor.predict(project(serving.model.ratings, state.belief, 1), np.array([0]))
    context = Context(serving.item_state, state.history, np.zeros(0), 1, repeat=True)
    matrix = FeatureMatrix(context)
    matrix.scores(serving.model.ranker.weights.of_user(context))
    matrix.at(np.array([0]))

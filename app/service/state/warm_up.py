"""Loads or compiles every kernel that serving needs, so that no request waits for one."""

import numpy as np

from app.domain.items import Item, default_fields
from app.model.content.terms import ItemTerms
from app.model.features.context import Context
from app.model.history import UserHistory, count_votes
from app.model.ranking.scoring import FeatureMatrix
from app.model.ratings.filter import filter_log, prior_states, project
from app.model.ratings.predictor import load_kernels
from app.model.version import Model
from app.service.events.revision import record_of
from app.service.state.serving import ServingState
from app.service.state.user_state import UserState, advance
from app.store import feed
from app.store.events import Histories


def warm_up() -> None:
    """The rating kernels come last, so that another process can compile them meanwhile."""
    serving, history = _one_event()
    ranker = serving.model.ranker
    votes = count_votes(history.log, ranker.scales, np.ones(1, np.bool_))
    own, _ = ranker.empty_history().after(
        history.log.events, ranker.scales, ranker.items.embeddings
    )
    _rank(serving, own)
    warm_up_ratings()
    (user,), forecasts = advance(serving.model, 0, history, {})
    record = record_of(serving.model.ratings, history.log.events, forecasts, votes, sign=1.0)
    serving.apply(feed.Posted(0, 1, record))
    _rank(serving, UserState.of(serving.model, user).history)


def warm_up_ratings() -> None:
    serving, history = _one_event()
    model = serving.model.ratings
    filter_log(model, history.log, belief := prior_states(model, 1))
    serving.predictor.predict(project(model, belief, 1), np.array([0]))
    load_kernels()


def _one_event() -> tuple[ServingState, Histories]:
    serving = ServingState(0, Model.untrained(), [0] * feed.LANES)
    item = Item(0, "", **default_fields() | {"title": "a"}, deleted=False, arrived_us=0)
    serving.item_state.set_content(np.array([0]), ItemTerms.of([item]))
    return serving, Histories.of([("", 0, 0, 0, 1.0, 1.0, None)])


def _rank(serving: ServingState, history: UserHistory) -> None:
    context = Context(serving.item_state, history, np.zeros(0), 1, repeat=True)
    matrix = FeatureMatrix(context)
    weights, none = serving.model.ranker.weights.of_user(context), np.zeros(0, np.int64)
    matrix.scores(weights)
    matrix.at(np.array([0]))
    serving.retrieval.candidates(
        matrix, weights, left_out=np.zeros(1, np.bool_), boosts=(none, np.zeros(0)), wanted=1
    )

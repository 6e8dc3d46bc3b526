"""Loads or compiles every kernel that serving needs, so that no request waits for one."""

import numpy as np

from app.model.ratings.filter import project
from app.model.version import Model
from app.service.live import Live
from app.service.revise import news_of
from app.service.states import State, advance
from app.store import feed
from app.store.events import Histories


def warm_up() -> None:
    live = Live(0, Model.untrained(), [0] * feed.LANES)
    history = Histories.of([("", 0, 0, 0, 1.0, 1.0)])
    (user,), forecasts = advance(live.model, 0, history, {})
    news = news_of(live.model.ratings, history.log.events, forecasts, sign=1.0)
    live.apply(feed.Posted(0, 1, news))
    belief, interest = State.of(live.model, user)
    live.predictor.predict(project(live.model.ratings, belief, 1), np.array([0]))
    live.scorer.scores(interest, belief.mean[0, :0], 1, False)

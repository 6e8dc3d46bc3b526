"""Which of a user's own items raise an entry's score, by leaving out one at a time.

The user's state is replayed without the item's events, as erasing them would, and the entries are
scored again. So the answer holds for every feature, and knows of none.
"""

from collections.abc import Callable

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.log import Log
from app.model.ranking.scoring import FeatureMatrix
from app.model.ratings.filter import project
from app.service.lists.options import ListOptions
from app.service.lists.viewer import Viewer
from app.service.state.user_state import UserState, advance
from app.store.events import Histories

REPLAYED_EVENTS = 1000
_LATEST_TRIED, _TRIED = 8, 24
"""With `REPLAYED_EVENTS`, these bound the cost: each item that is tried takes one replay."""
_NAMED = 3
_REFERENCE_ITEMS = 64
_LEAST_DROP = 0.02
"""Erasing events also moves the items' own statistics a little, which a replay does not see."""
_LEAST_SHARE = 0.3
"""An influence is not worth naming under this share of the strongest that the item has on any
other, or of the strongest on the entry."""

Rescore = Callable[[Viewer], Floats]
"""The page's scores, where they are more than the ranker's."""


def most_influential(
    who: Viewer, own: Histories, page: Ints, options: ListOptions, rescore: Rescore | None
) -> list[list[int]]:
    """For each item of the page, the user's items that raise its score most, strongest first."""
    tried = _worth_trying(who, page)
    if not (len(tried) and own.log.size):
        return [[] for _ in page]
    size = who.serving.item_index.size
    reference = np.linspace(0, size - 1, min(size, _REFERENCE_ITEMS)).astype(np.int64)
    log, items = own.log.latest(REPLAYED_EVENTS), np.concatenate([page, reference])
    logs = [log, *(log.where(log.events.item != item) for item in tried)]
    viewers = [_replayed(who, each) for each in logs]
    scores = np.array([_scores(viewer, items, options, whole=who) for viewer in viewers])
    drops = scores[0] - scores[1:]
    # What lifts all items alike puts none of them in the list.
    influence = drops - np.median(drops[:, len(page) :], axis=1, keepdims=True)
    reach = influence.max(axis=1, keepdims=True, initial=0, where=items != tried[:, None])
    is_clear = (np.minimum(drops, influence) > _LEAST_DROP) & (influence > _LEAST_SHARE * reach)
    influence = (influence * is_clear)[:, : len(page)]
    if rescore:
        final = np.array(list(map(rescore, viewers)))
        influence *= final[0] - final[1:] > _LEAST_DROP
    strongest = np.argsort(-influence, axis=0, kind="stable")[:_NAMED]
    return [
        tried[rows[column[rows] > _LEAST_SHARE * column.max()]].tolist()
        for rows, column in zip(strongest.T, influence.T, strict=True)
    ]


def _worth_trying(who: Viewer, page: Ints) -> Ints:
    """The user's latest items, then those closest to each entry. None is disliked or deleted."""
    history, state, index = who.state.history, who.serving.item_state, who.serving.item_index
    own = history.items[-len(history.entries) :].astype(np.int64)
    is_unfit = (history.entries["rating"] < state.dislike_below) | (own >= index.size)
    own = own[~is_unfit & [item not in index.deleted for item in own.tolist()]][::-1]
    closeness = state.directions(own) @ state.directions(page).T + (own[:, None] == page)
    closest = np.argsort(-closeness, axis=0, kind="stable")[:_TRIED]
    in_turn = dict.fromkeys([*own[:_LATEST_TRIED].tolist(), *own[closest].ravel().tolist()])
    return np.array(list(in_turn)[:_TRIED], np.int64)


def _replayed(who: Viewer, log: Log) -> Viewer:
    """The viewer, had they had only these events."""
    model, user = who.serving.model, None
    if log.size:
        histories = Histories([""], log, np.zeros(log.size, np.int64))
        (user,) = advance(model, who.serving.version, histories, {}).users
    belief, history = UserState.of(model, user)
    return who._replace(state=UserState(project(model.ratings, belief, who.at_us), history))


def _scores(who: Viewer, items: Ints, options: ListOptions, *, whole: Viewer) -> Floats:
    """The part of these items' scores that depends on the user's events."""
    if options.rank_by == "rating":
        return who.serving.predictor.order_scores(who.state.belief, int(items.max()) + 1)[items]
    context = who.context(repeat=options.repeat)
    # An unknown user has other weights, which put all scores on another level.
    weighed_as = context if len(context.recent) else whole.context(repeat=options.repeat)
    return who.serving.model.ranker.weights.of_user(weighed_as) @ FeatureMatrix(context).at(items)

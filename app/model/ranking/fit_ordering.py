"""Fits the weights of `ordered` lists to what people took first from the site's own lists.

The features of `placing` need no model, so they are fitted to lists of the whole log. The ranker's
score is honest only in the held-out tail, so a second fit there weighs the two against each other.
"""

from collections.abc import Iterator

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.features.feature import Feature
from app.model.history import UserHistory
from app.model.log import Log
from app.model.ranking import placing
from app.model.ranking.choices import ABSENT, Choices
from app.model.ranking.logit import Gaussian, fit_weights
from app.model.ranking.ordering import Ordering
from app.model.ranking.placing import EARLIER_LISTS, Earlier, Offer
from app.model.ranking.scoring import FeatureMatrix
from app.model.ranking.shown import Shown, user_weights
from app.model.ranking.training_set import MAX_VISITS, Replay, dislike_below
from app.model.ranking.weights import Weights
from app.model.scales import Scales

MIN_USERS = 20
"""The lists of fewer people leave the defaults as they are."""
_MAX_LISTS = 20_000
_BLEND = (
    Feature("score", Ordering.default().of_score, floor=0.01),
    Feature("placing", 1.0, floor=0.2),
    Feature("position", 0.0),
)


def fit_ordering(
    shown: Shown, log: Log, scales: Scales, replay: Replay, weights: Weights
) -> Ordering:
    """A list with a `list_id` is in our order, which says nothing of the worth of the site's."""
    lists = np.flatnonzero(~shown.has_list_id)
    lists = lists[np.argsort(shown.time_us[lists], kind="stable")][-_MAX_LISTS:]
    if len(np.unique(shown.user[lists])) < MIN_USERS:
        return Ordering.default()
    choices = _choices(shown, lists, log, scales)
    prior = Gaussian.prior(placing.FEATURES, len(placing.SEGMENTS))
    matrix = fit_weights(choices, prior, placing.FEATURES).mean

    late = np.flatnonzero(shown.time_us[lists] > replay.learned_until_us)[-MAX_VISITS:]
    choices, lists = Choices._make(column[late] for column in choices), lists[late]
    scores, starts = np.zeros_like(choices.chosen), shown.starts()[lists]
    for row, context in enumerate(replay.contexts(shown.user[lists], shown.time_us[lists])):
        items = shown.item[starts[row] :][: shown.length[lists[row]]].astype(np.int64)
        items[items < 0] = context.size - 1
        scores[row, : len(items)] = weights.of_user(context) @ FeatureMatrix(context).at(items)
    position = placing.FEATURES.index(placing.POSITION)
    features = np.stack([scores, choices.scores(matrix), choices.features[:, position]], axis=1)
    choices = choices._replace(features=features, shares=np.ones((len(late), 1)))
    of_score, of_placing, of_position = fit_weights(
        choices, Gaussian.prior(_BLEND, 1), _BLEND
    ).mean[0]
    matrix = of_placing * matrix
    matrix[:, position] = np.minimum(matrix[:, position] + of_position, 0)
    by_feature = {feature.name: matrix[:, n] for n, feature in enumerate(placing.FEATURES)}
    return Ordering(float(of_score), by_feature, 0)


def _choices(shown: Shown, lists: Ints, log: Log, scales: Scales) -> Choices:
    count, width, below = len(lists), int(shown.length[lists].max()), dislike_below(log)
    choices = Choices(
        np.zeros((count, len(placing.FEATURES), width), np.float32),
        np.where(np.arange(width) < shown.length[lists, None], 0, ABSENT).astype(np.float32),
        np.zeros((count, width), np.float32),
        np.zeros((count, len(placing.SEGMENTS))),
        user_weights(shown.user[lists]),
        np.ones(count),
    )
    for row, (offer, gains) in enumerate(_offers(shown, lists, log, scales)):
        choices.shares[row], columns = placing.describe(offer, scales, below)
        choices.features[row, :, : len(gains)] = columns
        choices.chosen[row, : len(gains)] = gains / (gains.sum() or 1)
        choices.importance[row] *= gains.max()
    return choices


def _offers(shown: Shown, lists: Ints, log: Log, scales: Scales) -> Iterator[tuple[Offer, Floats]]:
    """Each list as it stood when shown, and its entries' gains in the first visit that had any."""
    starts, owner, gains = shown.starts(), shown.lists()[shown.entry], scales.gains(shown.events)
    position, taken_us = shown.entry - starts[owner], shown.events.time_us
    bounds = np.searchsorted(owner, np.arange(len(starts) + 1))
    by_user = np.lexsort((shown.time_us, shown.user))
    places, no_embeddings = np.argsort(by_user), np.zeros((0, 0), np.float32)

    def items(n: int) -> Ints:
        return shown.item[starts[n] :][: shown.length[n]].astype(np.int64)

    known: dict[int, tuple[UserHistory, int]] = {}
    for n in lists.tolist():
        user, at_us, earlier = int(shown.user[n]), int(shown.time_us[n]), []
        for other in by_user[: places[n]][::-1][:EARLIER_LISTS]:
            own = slice(bounds[other], bounds[other + 1])
            if shown.user[other] == user and (is_past := taken_us[own] < at_us).any():
                earlier.append(Earlier(items(other).tolist(), set(position[own][is_past].tolist())))
        events = log.history(user)
        history, done = known.get(user) or (UserHistory.empty(0), 0)
        end = int(np.searchsorted(events.time_us, at_us))
        history, _ = history.after(events.take(slice(done, end)), scales, no_embeddings)
        known[user] = history, end

        liked = bounds[n] + np.flatnonzero(gains[bounds[n] : bounds[n + 1]])
        first = liked[taken_us[liked] == taken_us[liked].min(initial=np.iinfo(np.int64).max)]
        found = np.zeros(shown.length[n])
        found[position[first]] = gains[first]
        yield Offer(items(n), items(n).tolist(), earlier, history, at_us), found

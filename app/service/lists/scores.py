"""Every item's score for one viewer: by the ranker's features, predicted rating or newness."""

import numpy as np

from app.model.arrays import Array, Ints, Mask
from app.model.ranking.scoring import FeatureMatrix
from app.model.reranking import thompson
from app.service.lists.options import ListOptions
from app.service.lists.viewer import Viewer


def score_items(who: Viewer, options: ListOptions, size: int, now_us: int) -> Array:
    """(size,) With `explore`, a draw from the posterior instead of its mean."""
    if options.rank_by == "newest":
        return who.serving.item_index.newness()[:size].copy()
    if options.explore and size:
        scores = _drawn_scores(who, options, size)
    else:
        scores = _expected_scores(who, options, size)
    return boosted(who, scores, now_us) if options.rank_by == "relevance" else scores


def is_retrieved(who: Viewer, options: ListOptions) -> bool:
    """Whether only candidates are scored. `explore` must give every item its chance."""
    return (
        who.serving.item_state.is_large and options.rank_by == "relevance" and not options.explore
    )


def score_candidates(
    who: Viewer, options: ListOptions, left_out: Mask, wanted: int, now_us: int
) -> tuple[Ints, Array]:
    """The candidates for the best `wanted` items, and the scores that `score_items` gives them."""
    serving, context = who.serving, who.context(repeat=options.repeat)
    matrix, weights = FeatureMatrix(context), serving.model.ranker.weights.of_user(context)
    boosts = serving.item_index.boosts(now_us)
    items = serving.retrieval.candidates(
        matrix, weights, left_out=left_out, boosts=boosts, wanted=wanted
    )
    scores = matrix.scores_at(items, weights)
    if len(boosts[0]):
        _, places, own = np.intersect1d(items, boosts[0], assume_unique=True, return_indices=True)
        scores[places] += boosts[1][own]
    return items, scores


def boosted(who: Viewer, log_odds: Array, now_us: int) -> Array:
    """Adds the boosts in place."""
    if who.serving.item_index.has_boosts:
        items, log_boosts = who.serving.item_index.boosts(now_us)
        log_odds[items[items < len(log_odds)]] += log_boosts[items < len(log_odds)]
    return log_odds


def _expected_scores(who: Viewer, options: ListOptions, size: int) -> Array:
    if options.rank_by == "rating":
        return who.serving.predictor.order_scores(who.state.belief, size)
    context = who.context(repeat=options.repeat)
    weights = who.serving.model.ranker.weights.of_user(context)
    return FeatureMatrix(context).scores(weights)[:size]


def _drawn_scores(who: Viewer, options: ListOptions, size: int) -> Array:
    serving, random = who.serving, np.random.default_rng(options.seed)
    factors = serving.model.ratings.factors
    belief = thompson.draw_taste(who.state.belief, factors, options.explore, random)
    scores = _expected_scores(who._replace(state=who.state._replace(belief=belief)), options, size)
    variances = serving.predictor.item_variances(belief, size)
    if options.rank_by == "relevance":
        variances *= serving.model.ranker.weights.summary()["personal_rating"] ** 2
        variances += thompson.appeal_variances(scores, serving.item_events[:size])
    return thompson.draw_scores(scores, variances, options.explore, random)

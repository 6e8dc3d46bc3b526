"""Fitting a ranker to a log."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Floats32
from app.model.log import Log
from app.model.ranking.affinity import learn_affinity
from app.model.ranking.choices import Visits, collect_choices
from app.model.ranking.head import head_of
from app.model.ranking.logit import Belief, fit_weights, log_losses
from app.model.ranking.ranker import Ranker, RatingTerms
from app.model.ranking.scales import Scales

_HALF_TRUSTED_VISITS = 50
"""A handful of visits can be fitted exactly, and should leave the defaults nearly as they are."""


class RankerFit(NamedTuple):
    ranker: Ranker
    validation: dict[str, float]
    """`log_loss` of the choices that the weights were fitted to, if there were any."""


def fit_ranker(
    log: Log,
    *,
    item_count: int,
    cut_us: int,
    terms: RatingTerms,
    tastes: Floats32,
    previous: Ranker | None,
    seed: int,
    progress: Callable[[float], None],
) -> RankerFit:
    """Fit the weights on the events from `cut_us` on, and the affinity on all of them.

    `terms` must come from a rating model that has seen nothing from `cut_us` on, and `tastes`
    holds each event's filtered taste before its visit. `previous` only shortens the search.
    Where nothing lies on one side of the cut, the weights keep their defaults.
    """
    ranker = Ranker.untrained()
    if log.size == 0:
        return RankerFit(ranker, {})
    random = np.random.default_rng(seed)
    ranker = replace(ranker, scales=Scales.measure(log))
    in_tail = log.events.time_us >= cut_us
    validation: dict[str, float] = {}
    if in_tail.any() and not in_tail.all():
        early = learn_affinity(log.where(~in_tail), ranker.scales, item_count, random)
        progress(0.2)
        visits = collect_choices(
            replace(ranker, affinity=early),
            log,
            in_tail,
            item_count=item_count,
            terms=terms,
            tastes=tastes,
            random=random,
        )
        progress(0.6)
        if visits.choices.importance.any():
            ranker, validation = _weigh(ranker, visits, (previous or ranker).weights)
        del early, visits
    progress(0.8)
    ranker = replace(ranker, affinity=learn_affinity(log, ranker.scales, item_count, random))
    progress(1.0)
    return RankerFit(ranker, validation)


def _weigh(ranker: Ranker, visits: Visits, start: Floats) -> RankerFit:
    evidence = visits.choices.importance.sum()
    trust = evidence / (evidence + _HALF_TRUSTED_VISITS)
    choices = visits.choices._replace(importance=trust * visits.choices.importance)
    whole = fit_weights(choices, Belief.prior(), start)
    head = head_of(choices, whole.weights, visits.liked_counts)
    weights = fit_weights(head, whole, whole.weights).weights
    usual = np.average(choices.situation, axis=0, weights=choices.importance)
    loss = np.average(log_losses(choices, weights)[0], weights=choices.importance)
    return RankerFit(
        replace(ranker, weights=weights, usual_situation=usual), {"log_loss": float(loss)}
    )

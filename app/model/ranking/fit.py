"""Fitting a ranker to a log."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats32
from app.model.log import Log
from app.model.ranking.affinity import learn_affinity
from app.model.ranking.choices import collect_choices
from app.model.ranking.logit import fit_weights, log_losses
from app.model.ranking.ranker import Ranker, RatingTerms
from app.model.ranking.scales import Scales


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
    validation = {}
    if in_tail.any() and not in_tail.all():
        early = learn_affinity(log.where(~in_tail), ranker.scales, item_count, random)
        progress(0.25)
        choices = collect_choices(
            replace(ranker, affinity=early),
            log,
            in_tail,
            item_count=item_count,
            terms=terms,
            tastes=tastes,
            random=random,
        )
        progress(0.55)
        if choices.importance.any():
            weights = fit_weights(choices, (previous or ranker).weights)
            usual = np.average(choices.situation, axis=0, weights=choices.importance)
            ranker = replace(ranker, weights=weights, usual_situation=usual)
            validation["log_loss"] = float(
                np.average(log_losses(choices, weights)[0], weights=choices.importance)
            )
    progress(0.75)
    ranker = replace(ranker, affinity=learn_affinity(log, ranker.scales, item_count, random))
    progress(1.0)
    return RankerFit(ranker, validation)

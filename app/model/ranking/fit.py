"""Fitting a ranker to a log."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats
from app.model.interest.parameters import InterestModel
from app.model.items.learned import LearnedItems
from app.model.ranking.choices import Choices
from app.model.ranking.evidence import learn_evidence
from app.model.ranking.fit_ordering import fit_ordering
from app.model.ranking.logit import Gaussian, fit_weights, log_losses
from app.model.ranking.ordering import Ordering
from app.model.ranking.ranker import Ranker
from app.model.ranking.shown import Shown, item_biases
from app.model.ranking.top_refit import EMPHASIS, UNTIMED_EMPHASIS, top_choices
from app.model.ranking.training_set import Replay, Tail
from app.model.ranking.weights import Weights
from app.model.scales import Scales

_HALF_WEIGHT_VISITS = 50
"""A handful of visits can be fitted exactly, and should leave the defaults nearly as they are."""
_PILOT_VISITS = 300
"""Negatives are drawn by the default weights at first, and then by a fit to this many visits."""

Progress = Callable[[float], None]


class RankerFit(NamedTuple):
    ranker: Ranker
    validation: dict[str, float]
    """`log_loss` of the choices that the weights were fitted to, if there were any."""


def fit_ranker(
    tail: Tail,
    scales: Scales,
    shown: Shown,
    *,
    interest: InterestModel,
    seed: int,
    progress: Progress,
) -> RankerFit:
    """Fit the weights and the scales on the held-out events, and learn the items from all.

    `interest` has not seen those events; the ranker comes back without one. Where all events are
    held out, or none, the weights keep their defaults.
    """
    log, content, random = tail.log, tail.catalogue.content, np.random.default_rng(seed)
    weights, ordering, validation = Weights.default(), Ordering.default(), dict[str, float]()
    if tail.is_held_out.any() and not tail.is_held_out.all():
        early = LearnedItems.learn(log.where(~tail.is_held_out), scales, content, random)
        scales = learn_evidence(log, tail.is_held_out, early.embeddings, scales)
        progress(0.2)
        replay = Replay(Ranker(scales, early._replace(interest=interest), weights), tail, random)
        choices = collect_choices(replay, random)
        progress(0.6)
        if choices.importance.any():
            weights, validation = fit_choices(
                choices, UNTIMED_EMPHASIS if tail.is_untimed else EMPHASIS
            )
        del choices
        ordering = fit_ordering(shown, log, scales, replay, weights)
        del early, replay
    progress(0.8)
    items = LearnedItems.learn(log, scales, content, random)
    items = items._replace(biases=item_biases(shown, scales, len(content.terms)))
    progress(1.0)
    ordering = ordering._replace(lists=shown.site_lists)
    return RankerFit(Ranker(scales, items, weights, ordering), validation)


def collect_choices(replay: Replay, random: np.random.Generator) -> Choices:
    choices, prior = Choices.blank(len(replay)), Gaussian.prior()
    guess: Floats = prior.mean
    for row, visit in enumerate(replay):
        if row == _PILOT_VISITS:
            guess = fit_weights(choices.first(row), prior).mean
        choices.write(row, visit, guess, random.random())
    return choices


def fit_choices(choices: Choices, emphasis: float) -> tuple[Weights, dict[str, float]]:
    """The weights and their log loss: a fit to all candidates, and then one to the top of each."""
    evidence = choices.importance.sum()
    discount = evidence / (evidence + _HALF_WEIGHT_VISITS)
    choices = choices._replace(importance=discount * choices.importance)
    whole = fit_weights(choices, Gaussian.prior())
    weights = fit_weights(top_choices(choices, whole.mean, emphasis), whole).mean
    average_shares = np.average(choices.shares, axis=0, weights=choices.importance)
    loss = np.average(log_losses(choices, weights)[0], weights=choices.importance)
    return Weights.of(weights, average_shares), {"log_loss": float(loss)}

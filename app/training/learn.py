"""From a snapshot to a model, with what there is to say of it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.domain.values import SECOND_US
from app.model.items.trends import count_trends
from app.model.log import Log
from app.model.ranking.fit import RankerFit, fit_ranker
from app.model.ranking.training_set import Tail
from app.model.ratings.parameters import RatingModel
from app.model.version import Model
from app.service.admin.versions import Offset, RatingParameters, Summary, Variances
from app.settings import Settings
from app.training import validation
from app.training.parts import Parts
from app.training.ratings import END_OF_TIME_US, RatingFit, can_resume, fit_ratings
from app.training.snapshot import Snapshot

HEAD_SHARE = 0.85
TOP_UP_SHARE = 0.05

Report = Callable[[str, float, Sequence[float] | None], None]
"""Is told the stage, the share of the whole run that is done, and EM's objective so far."""


class Learned(NamedTuple):
    model: Model
    summary: Summary
    objection: str | None = None
    """Why it must not be published."""


def learn(
    snapshot: Snapshot, parts: Parts, *, last: Learned | None, settings: Settings, report: Report
) -> Learned:
    """`last` is the active model. Without it, start from nothing."""
    started_s, log, active = time.monotonic(), snapshot.recent, last.model if last else None
    kept = last if last and _is_top_up(last.model, snapshot, settings) else None
    cut_us = END_OF_TIME_US if kept else _cut_us(log)
    ratings = fit_ratings(
        snapshot,
        parts,
        cut_us=cut_us,
        active=active,
        settings=settings,
        progress=lambda share, objective: report("ratings", 0.1 + 0.55 * share, objective),
    )
    ranker, figures = _fit_ranker(snapshot, ratings, cut_us, report)
    if kept:
        old, figures = kept.model.ranker, kept.summary["validation"]
        ranker = replace(ranker, weights=old.weights)
    elif ratings.holdout:
        figures = validation.validation_figures(ratings.holdout) | figures
    statistics = snapshot.statistics
    model = Model(
        ratings.model,
        ranker,
        count_trends(ranker.scales, log.events, snapshot.item_count),
        replace(statistics, evidence_sums=np.zeros((2, 0)))
        if ratings.model.is_trained
        else statistics,
        kept.model.validated_changes if kept else snapshot.changes,
    )
    validation.check_finite(model)
    summary = Summary(
        events=snapshot.events,
        users=snapshot.users,
        items=int(np.count_nonzero(statistics.item_events)),
        warm_start=ratings.is_warm,
        training_s=round(time.monotonic() - started_s, 3),
        objective=ratings.objective,
        validation_iterations=ratings.validation_iterations,
        validation=figures,
        ratings=_parameters(model.ratings) if model.ratings.is_trained else None,
        ranker_weights=ranker.weights.summary(),
    )
    return Learned(model, summary, validation.objection(model, ratings.holdout, active, log))


def _cut_us(log: Log) -> int:
    return int(np.quantile(log.events.time_us, HEAD_SHARE, method="higher"))


def _is_top_up(active: Model, snapshot: Snapshot, settings: Settings) -> bool:
    """After few changes the tail is nearly the same, and so is what it would say: hold none out."""
    ratings = int(snapshot.rating_counts.sum())
    is_small = snapshot.changes - active.validated_changes < TOP_UP_SHARE * snapshot.events
    return is_small and (not ratings or can_resume(active.ratings, ratings, settings))


def nothing_learned() -> Learned:
    model = Model.untrained()
    summary = Summary(
        events=0,
        users=0,
        items=0,
        warm_start=False,
        training_s=0.0,
        objective=[],
        validation_iterations=0,
        validation={},
        ratings=None,
        ranker_weights=model.ranker.weights.summary(),
    )
    return Learned(model, summary)


def _fit_ranker(snapshot: Snapshot, ratings: RatingFit, cut_us: int, report: Report) -> RankerFit:
    """The ranker weighs the ratings of a model that has not seen the tail, as serving will."""
    log, tastes = snapshot.recent, ratings.tastes
    items = np.zeros((snapshot.item_count, 1))
    if ratings.holdout:
        items = ratings.holdout.model.items.means[:-1]
    tastes = np.zeros((log.size, 0), np.float32) if tastes is None else tastes
    return fit_ranker(
        Tail(log, log.events.time_us >= cut_us, items, tastes),
        seed=0,
        progress=lambda share: report("ranker", 0.65 + 0.3 * share, None),
    )


def _parameters(model: RatingModel) -> RatingParameters:
    dynamics = model.dynamics
    times_s = [None if np.isinf(t) else t / SECOND_US for t in dynamics.bias_times_us.tolist()]
    return RatingParameters(
        factors=model.factors,
        step_s=dynamics.step_us / SECOND_US,
        transition=dynamics.transition.tolist(),
        eigenvalue_moduli=sorted(np.abs(np.linalg.eigvals(dynamics.transition)).tolist())[::-1],
        variances=Variances(
            initial=float(np.diagonal(dynamics.initial_covariance).mean()),
            process=float(np.diagonal(dynamics.process_noise).mean()),
            noise=float(model.noise.variance),
        ),
        offsets=[
            Offset(variance=variance, time_constant_s=time_s)
            for variance, time_s in zip(dynamics.bias_variances.tolist(), times_s, strict=True)
        ],
        item_drift=model.item_drift,
        rating_mean=model.scale.mean,
        rating_sd=model.scale.sd,
    )

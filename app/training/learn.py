"""Trains a model from a snapshot, and summarises and validates it.

The log is cut by time into a head, the oldest `HEAD_SHARE` of its events, and a held-out tail. A
top-up is a cheaper run after few changes: it holds nothing out, and keeps the ranker's weights.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from app.domain.values import SECOND_US
from app.model.items.state import AllTrends
from app.model.log import Log
from app.model.ratings.parameters import RatingModel
from app.model.version import Model
from app.service.admin.versions import Offset, RatingParameters, Summary, Variances
from app.settings import Settings
from app.training import validation
from app.training.parts import HeldParts, Report
from app.training.ranking import Ranking, can_top_up, fit_ranking, takes_long, top_up_ranking
from app.training.ratings import END_OF_TIME_US, RatingFit, can_resume, fit_ratings
from app.training.snapshot import Overview, Snapshot

HEAD_SHARE = 0.85
TOP_UP_SHARE = 0.05
_PREVIEW_VISITS = 500


class Learned(NamedTuple):
    model: Model
    summary: Summary
    objection: str | None = None
    """Why it failed validation. Only a fresh run publishes it all the same."""


def learn(
    overview: Overview,
    parts: HeldParts,
    report: Report,
    *,
    last: Learned | None,
    settings: Settings,
    preview: Callable[[Learned], None] | None = None,
) -> Learned:
    """`last` is the active model. Without it, start from nothing.

    If the interest filter will take long, `preview` first gets a rough model without it.
    """
    started_s, snapshot = time.monotonic(), Snapshot.of(overview, parts)
    log, active = snapshot.recent, last.model if last else None
    kept = last if last and _is_top_up(last.model, snapshot, settings) else None
    cut_us = END_OF_TIME_US if kept else _cut_us(log)
    ratings = fit_ratings(
        snapshot,
        parts,
        cut_us=cut_us,
        active=active,
        settings=settings,
        progress=lambda share, objective: report("ratings", 0.1 + 0.3 * share, objective),
    )

    def progress(stage: str, share: float) -> None:
        report(stage, 0.4 + 0.55 * share, None)

    def assemble(ranking: Ranking, validated_changes: int) -> Learned:
        model = _model(snapshot, ratings, ranking, validated_changes)
        figures = validation.validation_figures(ratings.holdout) if ratings.holdout else {}
        figures = kept.summary["validation"] if kept else figures | ranking.validation
        summary = _summary(snapshot, model, ratings, figures, time.monotonic() - started_s)
        return Learned(model, summary, validation.objection(model, ratings.holdout, active, log))

    budget_s = settings.interest_budget
    if kept:
        ranking = top_up_ranking(snapshot, kept.model, budget_s=budget_s, progress=progress)
        return assemble(ranking, kept.model.validated_changes)
    fit = partial(fit_ranking, snapshot, ratings, cut_us=cut_us, active=active)
    if preview and takes_long(snapshot, settings):
        rough = fit(budget_s=0, max_visits=_PREVIEW_VISITS, progress=lambda at, _: progress(at, 0))
        preview(assemble(rough, 0))  # 0 validated changes, so the next run is not a top-up
    return assemble(fit(budget_s=budget_s, progress=progress), snapshot.changes)


def _model(snapshot: Snapshot, ratings: RatingFit, ranking: Ranking, validated: int) -> Model:
    statistics = snapshot.statistics
    if ratings.model.is_trained:
        statistics = replace(statistics, evidence_sums=np.zeros((2, 0)))
    trends = AllTrends.of(snapshot.recent, ranking.ranker.scales, snapshot.item_count)
    model = Model(
        ratings.model, ranking.ranker, trends, statistics, validated, ranking.interest_start
    )
    validation.check_finite(model)
    return model


def _summary(
    snapshot: Snapshot, model: Model, ratings: RatingFit, figures: dict[str, float], took_s: float
) -> Summary:
    return Summary(
        events=snapshot.events,
        users=snapshot.users,
        items=int(np.count_nonzero(snapshot.statistics.item_events)),
        warm_start=ratings.is_warm,
        training_s=round(took_s, 3),
        objective=ratings.objective,
        validation_iterations=ratings.validation_iterations,
        validation=figures,
        ratings=_parameters(model.ratings) if model.ratings.is_trained else None,
        ranker_weights=model.ranker.weights.summary(),
    )


def _cut_us(log: Log) -> int:
    return int(np.quantile(log.events.time_us, HEAD_SHARE, method="higher"))


def _is_top_up(active: Model, snapshot: Snapshot, settings: Settings) -> bool:
    """Whether a top-up will do: after few changes, validating again would give the same result."""
    ratings = int(snapshot.rating_counts.sum())
    is_small = snapshot.changes - active.validated_changes < TOP_UP_SHARE * snapshot.events
    ratings_resume = not ratings or can_resume(active.ratings, ratings, settings)
    return is_small and ratings_resume and can_top_up(active, snapshot)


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

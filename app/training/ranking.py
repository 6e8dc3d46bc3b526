"""The part of a run that learns the lists: the interest filter, and the ranker that weighs it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from app.model.cores import cores
from app.model.interest.fit import InterestFit, expected_seconds, fit_interest, top_up
from app.model.interest.parameters import InterestModel
from app.model.items.learned import LearnedItems
from app.model.log import Log
from app.model.ranking.fit import fit_ranker
from app.model.ranking.ranker import Ranker, marks
from app.model.ranking.shown import item_biases
from app.model.ranking.training_set import MAX_VISITS, Tail, hold_out
from app.model.scales import Scales
from app.model.version import Model
from app.settings import Settings
from app.training.ratings import RatingFit
from app.training.snapshot import Snapshot

_LONG_S = 5.0
"""If the interest filter would take longer, a new installation first gets a model without it."""
_MORE_LISTS = 1.25

Progress = Callable[[str, float], None]
"""Is told the stage, and the share of this part that is done."""


class Ranking(NamedTuple):
    ranker: Ranker
    interest_start: InterestModel | None
    validation: dict[str, float]


def takes_long(snapshot: Snapshot, settings: Settings) -> bool:
    return expected_seconds(snapshot.recent, settings.interest_budget, cores()) > _LONG_S


def fit_ranking(
    snapshot: Snapshot,
    ratings: RatingFit,
    *,
    cut_us: int,
    active: Model | None,
    budget_s: float,
    progress: Progress,
    max_visits: int = MAX_VISITS,
) -> Ranking:
    """Fit the interest filter, then the ranker's weights.

    The weights are fitted on the held-out tail, with features from models that have not seen it,
    because in serving, too, the models have not seen the events that they predict.
    """
    scales = Scales.measure(snapshot.recent, snapshot.values)
    interest = InterestFit(InterestModel.none(), InterestModel.none(), {})
    if budget_s:
        interest = fit_interest(
            snapshot.recent,
            cut_us=cut_us,
            start=active.interest_start if active else None,
            **_interest_arguments(snapshot, scales, budget_s, progress),
        )
    start = interest.head if interest.head.events else None
    log, terms = _shuffled(snapshot), np.zeros((snapshot.item_count, 1))
    if ratings.holdout:
        terms = ratings.holdout.model.items.means[:-1]
    tastes = np.zeros((log.size, 0), np.float32) if ratings.tastes is None else ratings.tastes
    ranker, figures = fit_ranker(
        Tail(log, hold_out(log, cut_us), snapshot.catalogue, terms, tastes, max_visits),
        scales,
        snapshot.shown,
        interest=interest.head,
        seed=0,
        progress=lambda share: progress("ranker", 0.6 + 0.4 * share),
    )
    ranker = replace(ranker, items=ranker.items._replace(interest=interest.final))
    return Ranking(ranker, start, figures | interest.validation)


def can_top_up(active: Model, snapshot: Snapshot) -> bool:
    """Whether the active ranker's weights can be kept.

    Not if they are of an older format, the event types' values have changed, or many impressions
    have come since. Impressions are checked here because the feed does not count them as changes.
    """
    old = active.ranker
    is_informed = snapshot.shown.site_lists <= _MORE_LISTS * old.ordering.lists
    aimed = old.scales.types.own_values
    return not old.items.is_format_1 and aimed == snapshot.values and is_informed


def top_up_ranking(
    snapshot: Snapshot, active: Model, *, budget_s: float, progress: Progress
) -> Ranking:
    """Keep the ranker's weights, update the interest filter, and learn the items again."""
    log, old = snapshot.recent, active.ranker
    scales = Scales.measure(log, snapshot.values)._replace(
        types=old.scales.types, weight_power=old.scales.weight_power
    )
    interest = top_up(
        old.items.interest,
        log,
        since_us=active.statistics.newest_us + 1,
        **_interest_arguments(snapshot, scales, budget_s, progress),
    )
    progress("ranker", 0.6)
    items = LearnedItems.learn(
        _shuffled(snapshot), scales, snapshot.catalogue.content, np.random.default_rng(0)
    )
    biases = item_biases(snapshot.shown, scales, snapshot.item_count)
    ranker = replace(old, scales=scales, items=items._replace(interest=interest, biases=biases))
    return Ranking(ranker, active.interest_start, {})


def _shuffled(snapshot: Snapshot) -> Log:
    """The recent log, with each user's simultaneous events shuffled.

    They are stored in order of key, which is the same for all users and would pass for a pattern.
    """
    return snapshot.recent.shuffled(np.random.default_rng(0))


def _interest_arguments(
    snapshot: Snapshot, scales: Scales, budget_s: float, progress: Progress
) -> dict[str, Any]:
    return {
        "marks": marks(scales, snapshot.recent.events),
        "values": scales.gains(snapshot.recent.events),
        "item_count": snapshot.item_count,
        "budget_s": budget_s,
        "threads": cores(),
        "seed": 0,
        "progress": lambda share: progress("interest", 0.6 * share),
    }

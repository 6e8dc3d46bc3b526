"""Learns how fast the items' biases move, and smooths their paths.

EM's own update of such rates converges slowly, so this step of it maximises the likelihood of the
items' filters directly. The other steps then see each rating less its item's past offset.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from app.model.log import Log
from app.model.ratings.bias_filter import Biases, Series, filter_series
from app.model.ratings.filter import filter_log, prior_states
from app.model.ratings.item_bias import filtered_evidence, rows_of
from app.model.ratings.item_dynamics import NEVER_DAY, ItemDynamics, Paths, Rates, past_offsets
from app.model.ratings.parameters import RatingModel
from app.model.ratings.votes import MAX_VOTES, is_latest

_USUAL_CHANGE = 0.01
"""The prior's centre for both rates, over the log's whole span."""
_PRIOR_SD = 2.0
"""Of the rates' logarithms."""
_SEARCHED_ROWS = 60_000
_PRIOR_PAIRS = 4
"""How many differences it takes before an item's own noise counts as much as the common one."""


def learn_item_dynamics(model: RatingModel, log: Log) -> RatingModel:
    """The model with new item dynamics, and each bias as it was last. `log` holds only ratings."""
    forecasts = filter_log(model, log, prior_states(model, log.user_count))
    evidence = filtered_evidence(replace(model, item_dynamics=None), log.events, forecasts)
    max_precision = MAX_VOTES * float(np.median(evidence.precision))
    is_vote, means = is_latest(log), model.items.means.copy()
    events, (value, precision) = log.events.take(is_vote), (part[is_vote] for part in evidence)
    precision, old_offset = (
        np.minimum(precision, max_precision),
        past_offsets(model.item_dynamics, events),
    )
    value = value + model.scale.sd * old_offset

    # A wide prior: the rates are to rest on how an item's ratings differ from each other.
    item, prior = model.items.rows(events.item), Biases(means[:, -1].copy(), np.ones(len(means)))
    rows = rows_of(model, events.time_us, value, precision)
    series = _with_own_noise(Series.pooled(item, rows, len(means))[0])
    rates = _best_rates(series, prior, model.item_dynamics.rates if model.item_dynamics else None)
    moving, still = (
        filter_series(rates, series, prior, smooth=True),
        filter_series(Rates(), series, prior),
    )

    sizes = np.diff(series.starts)
    offset = moving.smoothed - np.repeat(moving.last.mean, sizes)
    dynamics = ItemDynamics(
        rates,
        Paths.through(series.starts, series.day, offset),
        np.where(sizes > 0, series.day[series.starts[1:] - 1], NEVER_DAY),
        np.maximum(moving.last.variance - still.last.variance, 0),
        max_precision,
    )
    # Each item's average over its ratings stays as it was.
    change = precision * (old_offset - past_offsets(dynamics, events))
    means[:, -1] += np.bincount(item, change, len(means)) / (
        1 + np.bincount(item, precision, len(means))
    )
    return replace(model, items=model.items._replace(means=means), item_dynamics=dynamics)


def _with_own_noise(series: Series) -> Series:
    """Less precise for an item that divides opinion, or its runs of luck would pass for jumps.

    Its noise is measured by the differences between successive rows, which a jump barely moves.
    """
    count = len(series.starts) - 1
    item, noise = np.repeat(np.arange(count), np.diff(series.starts)), 1 / series.precision
    squares = np.diff(series.weighted * noise) ** 2 / (noise[1:] + noise[:-1])
    is_pair = item[1:] == item[:-1]
    total, pairs = (np.bincount(item[1:], is_pair * each, count) for each in (squares, 1))
    level = np.maximum((total + _PRIOR_PAIRS) / (pairs + _PRIOR_PAIRS), 1)[item]
    return series._replace(precision=series.precision / level, weighted=series.weighted / level)


def _best_rates(series: Series, prior: Biases, start: Rates | None) -> Rates:
    """Walk downhill on a grid of the rates' logarithms, in ever smaller steps."""
    usual = _USUAL_CHANGE / max(float(np.ptp(np.quantile(series.day, [0.01, 0.99]))), 1e-3)
    stride = -(-len(series.day) // _SEARCHED_ROWS)
    sample = series.of_items(np.arange(len(prior.mean)) % stride == 0)

    def rates_at(logs: tuple[float, float]) -> Rates:
        return Rates(*(usual * np.exp(logs)).tolist())

    @cache
    def loss(logs: tuple[float, float]) -> float:
        penalty = (logs[0] ** 2 + logs[1] ** 2) / (2 * _PRIOR_SD**2)
        return penalty - filter_series(rates_at(logs), sample, prior).log_likelihood

    a, b = np.round(2 * np.log(np.array(start) / usual)) / 2 if start else (0.0, 0.0)
    for step in (0.5,) if start else (2.0, 0.5):
        while (
            best := min(
                [(a, b), (a + step, b), (a - step, b), (a, b + step), (a, b - step)], key=loss
            )
        ) != (a, b):
            a, b = best
    return rates_at((a, b))

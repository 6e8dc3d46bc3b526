"""The E-step: smooth some users, and return sums that add up across any split of the users."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.compiled import inlined, kernel
from app.model.log import Log
from app.model.ratings.dynamics import Dynamics, Motion
from app.model.ratings.gaps import GapMoments, across
from app.model.ratings.kalman import state_size
from app.model.ratings.small import add_matrix, add_outer, copy_matrix, padded_width
from app.model.ratings.smoother import (
    Environment,
    Timeline,
    Track,
    new_track,
    run_backward,
    run_forward,
)


class Posterior(NamedTuple):
    """What is believed of each item's factors and offset."""

    means: Floats
    """(items, factors + 1)"""
    covariances: Floats | None
    """(items, factors + 1, factors + 1), or None for the paper's point estimates."""


@dataclass(frozen=True)
class SufficientStatistics:
    """The smoother's second moments, summed."""

    items: Ints
    by_item: Floats
    """(items, factors + 2, factors + 2) Of [taste, 1, rating less the user's offsets], each
    rating by its weight."""
    gaps: GapMoments
    initial: Floats
    """(factors, factors) Of taste at each user's first step."""
    users: int
    ratings: int
    log_likelihood: float


@dataclass(frozen=True)
class Layout:
    """A log of ratings laid out for the smoother. It does not depend on the parameters."""

    log: Log
    items: Ints
    """The distinct items; `item_slot` points into them."""
    item_slot: Ints
    gaps: Ints
    """The distinct gaps, in steps; `gap_slot` points into them."""
    gap_slot: Ints
    user_starts: Ints
    step_starts: Ints

    def timeline(self, rating: Floats, precision: Floats) -> Timeline:
        time_us = self.log.events.time_us
        starts = self.user_starts, self.step_starts
        return Timeline(*starts, self.gap_slot, self.item_slot, time_us, rating, precision)


def lay_out(log: Log, step_us: int) -> Layout:
    step = log.events.time_us // step_us
    gap = np.diff(step, prepend=0)
    gap[log.starts[:-1]] = -1
    step_starts = np.append(np.flatnonzero(gap), log.size)
    gap = gap[step_starts[:-1]]
    gaps = np.unique(gap[gap > 0])
    items, item_slot = np.unique(log.events.item, return_inverse=True)
    user_starts = np.searchsorted(step_starts, log.starts)
    return Layout(log, items, item_slot, gaps, np.searchsorted(gaps, gap), user_starts, step_starts)


def prepare(
    layout: Layout, dynamics: Dynamics, posterior: Posterior
) -> tuple[Environment, Track, Floats]:
    """The kernels' view of the parameters, and their working space."""
    factors, width = dynamics.factors, padded_width(dynamics.size)
    step = Motion(dynamics.transition, dynamics.process_noise)
    gap = across(step, np.minimum(layout.gaps, dynamics.horizon_steps))

    pooled = np.zeros((factors + 1, padded_width(factors + 1)))
    covariances = np.zeros((0, *pooled.shape))
    if posterior.covariances is not None:
        covariances = np.zeros((len(layout.items), *pooled.shape))
        covariances[:, :, : factors + 1] = posterior.covariances[layout.items]
    world = Environment(
        dynamics.padded, *dynamics.pad_motions(gap), posterior.means[layout.items], covariances
    )
    track = new_track(
        steps=np.diff(layout.user_starts).max(initial=0),
        ratings=np.diff(layout.log.starts).max(initial=0),
        factors=factors,
        width=width,
    )
    return world, track, pooled


def expect(
    layout: Layout,
    *,
    rating: Floats,
    weight: Floats,
    dynamics: Dynamics,
    posterior: Posterior,
    noise_variance: float,
) -> SufficientStatistics:
    """A rating's noise has the variance `noise_variance / weight`."""
    factors, width = dynamics.factors, padded_width(dynamics.size)
    precision = weight / noise_variance
    by_item = np.zeros((len(layout.items), factors + 2, padded_width(factors + 2)))
    by_gap = np.zeros((len(layout.gaps), 3, factors, width))
    counts, initial = np.zeros(len(layout.gaps)), np.zeros((factors, width))
    log_likelihood = _expect(
        *prepare(layout, dynamics, posterior),
        layout.timeline(rating, precision),
        (by_item, by_gap, counts, initial),
    )
    observed = precision[precision > 0]
    by_item = noise_variance * by_item[:, :, : factors + 2]
    by_item[:, :factors, factors:] = by_item[:, factors:, :factors].mT
    return SufficientStatistics(
        items=layout.items,
        by_item=by_item,
        gaps=GapMoments(layout.gaps, counts, *by_gap[..., :factors].swapaxes(0, 1)),
        initial=initial[:, :factors],
        users=layout.log.user_count,
        ratings=len(observed),
        log_likelihood=log_likelihood + 0.5 * float(np.log(observed / (2 * np.pi)).sum()),
    )


def smoothed_means(
    layout: Layout,
    *,
    rating: Floats,
    weight: Floats,
    dynamics: Dynamics,
    posterior: Posterior,
    noise_variance: float,
) -> Floats:
    """(ratings, size) The states behind `expect`'s sums, at ratings of no weight too."""
    means = np.empty((layout.log.size, padded_width(dynamics.size)))
    line = layout.timeline(rating, weight / noise_variance)
    _smooth_means(*prepare(layout, dynamics, posterior), line, means)
    return means[:, : dynamics.size]


def add_up(parts: Iterable[SufficientStatistics], item_count: int) -> SufficientStatistics:
    """The moments of all users, with a row for every item. Holds one part at a time."""
    remaining = iter(parts)
    total = next(remaining)
    by_item = np.zeros((item_count, *total.by_item.shape[1:]))
    by_item[total.items] = total.by_item
    for part in remaining:
        by_item[part.items] += part.by_item
        total = replace(
            total,
            gaps=_merge_gaps([total.gaps, part.gaps]),
            initial=total.initial + part.initial,
            users=total.users + part.users,
            ratings=total.ratings + part.ratings,
            log_likelihood=total.log_likelihood + part.log_likelihood,
        )
    return replace(total, items=np.arange(item_count), by_item=by_item)


def _merge_gaps(parts: list[GapMoments]) -> GapMoments:
    steps = np.unique(np.concatenate([part.steps for part in parts]))
    sums = [np.zeros((len(steps), *column.shape[1:])) for column in parts[0][1:]]
    for part in parts:
        for total, column in zip(sums, part[1:], strict=True):
            total[np.searchsorted(steps, part.steps)] += column
    return GapMoments(steps, *sums)


@kernel
def _smooth_means(
    world: Environment, track: Track, pooled: Floats, line: Timeline, means: Floats
) -> None:
    for user in range(len(line.user_starts) - 1):
        run_forward(world, line, user, track, pooled)
        run_backward(world, line, user, track)
        begin = line.step_starts[line.user_starts[user]]
        end = line.step_starts[line.user_starts[user + 1]]
        copy_matrix(track.rating_mean, means[begin:end], end - begin)


@kernel
def _expect(
    world: Environment,
    track: Track,
    pooled: Floats,
    line: Timeline,
    sums: tuple[Floats, Floats, Floats, Floats],
) -> float:
    by_item, by_gap, counts, initial = sums
    factors, size = world.dynamics.factors, state_size(world.dynamics)
    second, previous = track.matrices[2], track.matrices[3]
    of_rating = np.zeros(by_item.shape[1:])
    log_likelihood = 0.0
    for user in range(len(line.user_starts) - 1):
        log_likelihood += run_forward(world, line, user, track, pooled)
        run_backward(world, line, user, track)
        first_step = line.user_starts[user]
        first = line.step_starts[first_step]
        for step in range(line.user_starts[user + 1] - first_step):
            mean, here = track.mean[step], first_step + step
            copy_matrix(track.covariance[step], second, factors)
            add_outer(second, 1.0, mean, mean, factors)
            if step == 0:
                add_matrix(initial, 1.0, second, factors)
            else:
                gap = by_gap[line.gap[here]]
                counts[line.gap[here]] += 1
                add_matrix(gap[0], 1.0, previous, factors)
                add_matrix(gap[1], 1.0, track.lag[step], factors)
                add_outer(gap[1], 1.0, mean, track.mean[step - 1], factors)
                add_matrix(gap[2], 1.0, second, factors)
            copy_matrix(second, previous, factors)

            _begin_item_moment(mean, second, of_rating)
            for at in range(line.step_starts[here], line.step_starts[here + 1]):
                _finish_item_moment(track, at - first, line.rating[at], size, of_rating)
                add_matrix(by_item[line.item[at]], line.precision[at], of_rating, factors + 2)
    return log_likelihood


@inlined
def _begin_item_moment(mean: Floats, second: Floats, out: Floats) -> None:
    """The rows for taste and for the constant, which a step's ratings share."""
    factors = len(out) - 2
    copy_matrix(second, out, factors)
    for k in range(factors):
        out[factors, k] = mean[k]
    out[factors, factors] = 1.0


@inlined
def _finish_item_moment(track: Track, n: int, rating: float, size: int, out: Floats) -> None:
    """The row for the rating less the user's offsets."""
    factors = len(out) - 2
    mean, with_offsets = track.rating_mean[n], track.offset_covariance[n]
    target, target_variance = rating, 0.0
    for index in range(factors, size):
        target -= mean[index]
        target_variance += with_offsets[index]
    for k in range(np.uint64(factors)):
        out[factors + 1, k] = target * mean[k] - with_offsets[k]
    out[factors, factors + 1] = out[factors + 1, factors] = target
    out[factors + 1, factors + 1] = target**2 + target_variance

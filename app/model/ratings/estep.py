"""The E-step: smooth some users, and return sums that add up across any split of the users."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.compiled import inlined, kernel
from app.model.log import Log
from app.model.ratings.dynamics import Motion
from app.model.ratings.estimate import Estimate
from app.model.ratings.gaps import GapStatistics, across
from app.model.ratings.kernels import smoother
from app.model.ratings.kernels.kalman import state_size
from app.model.ratings.kernels.matrices import add_matrix, add_outer, copy_matrix, padded_width
from app.model.ratings.kernels.simd import VECTOR_WIDTH
from app.model.ratings.kernels.smoother import PaddedParameters, Timeline, Workspace
from app.model.ratings.votes import later_weight


@dataclass(frozen=True)
class SufficientStatistics:
    """The smoother's second moments, summed."""

    items: Ints
    by_item: Floats
    """(items, factors + 2, factors + 2) Of [taste, 1, rating less the user's biases], each
    rating by its weight and its share."""
    gaps: GapStatistics
    initial: Floats
    """(factors, factors) Of taste at each user's first step."""
    users: int
    ratings: int
    votes: float
    """The sum of the ratings' shares in `by_item`."""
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
    later_weight: Floats
    """For each rating, the weight of its user's later ratings of its item."""
    shares: Floats
    """How much of each rating's weight counts for its item. All of it counts for its user."""

    def with_values(self, rating: Floats, weight: Floats) -> "Layout":
        events = self.log.events._replace(rating=rating, weight=weight)
        return replace(self, log=replace(self.log, events=events))


def lay_out(log: Log, step_us: int) -> Layout:
    step = log.events.time_us // step_us
    gap = np.diff(step, prepend=0)
    gap[log.starts[:-1]] = -1
    step_starts = np.append(np.flatnonzero(gap), log.size)
    gap = gap[step_starts[:-1]]
    gaps = np.unique(gap[gap > 0])
    items, item_slot = np.unique(log.events.item, return_inverse=True)
    user_starts = np.searchsorted(step_starts, log.starts)
    gap_slot, votes = np.searchsorted(gaps, gap), (later_weight(log), np.ones(log.size))
    return Layout(log, items, item_slot, gaps, gap_slot, user_starts, step_starts, *votes)


def _arguments(layout: Layout, estimate: Estimate) -> tuple[PaddedParameters, Timeline, Workspace]:
    """The parameters and the ratings as the kernels read them, and their working space."""
    dynamics, (means, covariances), events = (
        estimate.dynamics,
        estimate.posterior,
        layout.log.events,
    )
    step = Motion(dynamics.transition, dynamics.process_noise)
    motions = dynamics.pad_motions(across(step, np.minimum(layout.gaps, dynamics.horizon_steps)))
    covariances = np.zeros((0, 0, 0)) if covariances is None else covariances[layout.items]
    covariances = np.pad(covariances, ((0, 0), (0, 0), (0, -means.shape[1] % VECTOR_WIDTH)))
    indices = layout.user_starts, layout.step_starts, layout.gap_slot, layout.item_slot
    steps, ratings = (np.diff(at).max(initial=0) for at in (layout.user_starts, layout.log.starts))
    return (
        PaddedParameters(dynamics.padded, *motions, means[layout.items], covariances),
        Timeline(*indices, events.time_us, events.rating, events.weight / estimate.noise_variance),
        smoother.new_workspace(steps, ratings, dynamics.factors, padded_width(dynamics.size)),
    )


def expect(layout: Layout, estimate: Estimate) -> SufficientStatistics:
    """Smooth the layout's users. A rating's noise has the variance `noise_variance / weight`."""
    factors, width = estimate.dynamics.factors, padded_width(estimate.dynamics.size)
    by_item = np.zeros((len(layout.items), factors + 2, padded_width(factors + 2)))
    by_gap = np.zeros((len(layout.gaps), 3, factors, width))
    counts, initial = np.zeros(len(layout.gaps)), np.zeros((factors, width))
    padded, line, work = _arguments(layout, estimate)
    log_likelihood = _expect(padded, line, work, layout.shares, (by_item, by_gap, counts, initial))
    observed = line.precision[line.precision > 0]
    by_item = estimate.noise_variance * by_item[:, :, : factors + 2]
    by_item[:, :factors, factors:] = by_item[:, factors:, :factors].mT
    return SufficientStatistics(
        items=layout.items,
        by_item=by_item,
        gaps=GapStatistics(layout.gaps, counts, *by_gap[..., :factors].swapaxes(0, 1)),
        initial=initial[:, :factors],
        users=layout.log.user_count,
        ratings=len(observed),
        votes=float(layout.shares @ (line.precision > 0)),
        log_likelihood=log_likelihood + 0.5 * float(np.log(observed / (2 * np.pi)).sum()),
    )


def smoothed_means(layout: Layout, estimate: Estimate) -> Floats:
    """(ratings, size) The smoothed state at each rating, even at those of no weight."""
    means = np.empty((layout.log.size, padded_width(estimate.dynamics.size)))
    _smooth_means(*_arguments(layout, estimate), means)
    return means[:, : estimate.dynamics.size]


def add_up(parts: Iterable[SufficientStatistics], item_count: int) -> SufficientStatistics:
    """The statistics of all users, with a row for every item. Holds one part at a time."""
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
            votes=total.votes + part.votes,
            log_likelihood=total.log_likelihood + part.log_likelihood,
        )
    return replace(total, items=np.arange(item_count), by_item=by_item)


def _merge_gaps(parts: list[GapStatistics]) -> GapStatistics:
    steps = np.unique(np.concatenate([part.steps for part in parts]))
    sums = [np.zeros((len(steps), *column.shape[1:])) for column in parts[0][1:]]
    for part in parts:
        for total, column in zip(sums, part[1:], strict=True):
            total[np.searchsorted(steps, part.steps)] += column
    return GapStatistics(steps, *sums)


@kernel
def _smooth_means(padded: PaddedParameters, line: Timeline, work: Workspace, means: Floats) -> None:
    """Compiled twin of the means of `reference.smooth`."""
    for user in range(len(line.user_starts) - 1):
        smoother.run_forward(padded, line, user, work)
        smoother.run_backward(padded, line, user, work)
        begin = line.step_starts[line.user_starts[user]]
        end = line.step_starts[line.user_starts[user + 1]]
        copy_matrix(work.rating_mean, means[begin:end], end - begin)


@kernel
def _expect(
    padded: PaddedParameters,
    line: Timeline,
    work: Workspace,
    shares: Floats,
    sums: tuple[Floats, ...],
) -> float:
    """Compiled twin of `reference.expect`. Adds to `sums`, and returns the log-likelihood."""
    by_item, by_gap, counts, initial = sums
    factors, size = padded.dynamics.factors, state_size(padded.dynamics)
    second, previous = work.matrices[2], work.matrices[3]
    of_rating = np.zeros(by_item.shape[1:])
    log_likelihood = 0.0
    for user in range(len(line.user_starts) - 1):
        log_likelihood += smoother.run_forward(padded, line, user, work)
        smoother.run_backward(padded, line, user, work)
        first_step = line.user_starts[user]
        first = line.step_starts[first_step]
        for step in range(line.user_starts[user + 1] - first_step):
            mean, here = work.mean[step], first_step + step
            copy_matrix(work.covariance[step], second, factors)
            add_outer(second, 1.0, mean, mean, factors)
            if step == 0:
                add_matrix(initial, 1.0, second, factors)
            else:
                gap = by_gap[line.gap[here]]
                counts[line.gap[here]] += 1
                add_matrix(gap[0], 1.0, previous, factors)
                add_matrix(gap[1], 1.0, work.lag[step], factors)
                add_outer(gap[1], 1.0, mean, work.mean[step - 1], factors)
                add_matrix(gap[2], 1.0, second, factors)
            copy_matrix(second, previous, factors)

            _begin_item_moment(mean, second, of_rating)
            for at in range(line.step_starts[here], line.step_starts[here + 1]):
                _finish_item_moment(work, at - first, line.rating[at], size, of_rating)
                precision = shares[at] * line.precision[at]
                add_matrix(by_item[line.item[at]], precision, of_rating, factors + 2)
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
def _finish_item_moment(work: Workspace, n: int, rating: float, size: int, out: Floats) -> None:
    """The row for the rating less the user's biases."""
    factors = len(out) - 2
    mean, with_biases = work.rating_mean[n], work.bias_covariance[n]
    target, target_variance = rating, 0.0
    for index in range(factors, size):
        target -= mean[index]
        target_variance += with_biases[index]
    for k in range(np.uint64(factors)):
        out[factors + 1, k] = target * mean[k] - with_biases[k]
    out[factors, factors + 1] = out[factors + 1, factors] = target
    out[factors + 1, factors + 1] = target**2 + target_variance

"""How an item's bias moves: a random walk with rare jumps, seen through Student's noise.

    bias(t + Δ) = bias(t) + N(0, diffusion Δ) + a jump, with probability jump_rate Δ
    evidence    = bias(t) + noise

One outlying rating is noise, and several in a row are a jump. A single Gaussian cannot stand for
both, so this is a Gaussian-sum filter with a component for each likely time of the last jump:
Adams and MacKay, Bayesian Online Changepoint Detection, 2007. A jump is served only once it rests
on two ratings, so that no one user can make it.
"""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Ints, Mask
from app.model.compiled import inlined, kernel
from app.model.ratings.item_dynamics import Rates

JUMP_VARIANCE = 2.0
"""In standardised ratings: a jump may cross half of a scale of stars."""
MAX_JUMP_PROBABILITY = 0.05
TAIL_DOF = 9
"""Anything from 5 to 20 gives the same RMSE within 0.001 on the two shared rating logs."""
_MAX_DIFFUSION = 0.25
_COMPONENTS = 4


class Series(NamedTuple):
    """Evidence, item by item and in order of time. A row holds the sums over one moment."""

    starts: Ints
    """(items + 1,)"""
    day: Floats
    ratings: Floats
    """How many. A row is passed over if they have all been taken back."""
    precision: Floats
    weighted: Floats
    """Standardised values, each times its precision."""

    @classmethod
    def pooled(cls, item: Ints, rows: Floats, item_count: int) -> tuple["Series", Ints]:
        """`rows` is (4, ratings), as the fields are. Also returns the row of each rating."""
        order = np.lexsort((rows[0], item))
        item, day = item[order], rows[0, order]
        is_first = (np.diff(item, prepend=-1) != 0) | (np.diff(day, prepend=0) != 0)
        slot = np.empty(len(item), np.int64)
        slot[order] = np.cumsum(is_first) - 1
        starts = np.searchsorted(item[is_first], np.arange(item_count + 1))
        sums = (np.bincount(slot, column).astype(float) for column in rows[1:])
        return cls(starts, day[is_first], *sums), slot

    def of_items(self, keep: Mask) -> "Series":
        """The other items are left without rows."""
        sizes = np.diff(self.starts)
        columns = (np.compress(np.repeat(keep, sizes), column) for column in self[1:])
        return Series(np.append(0, np.cumsum(sizes * keep)), *columns)


class Biases(NamedTuple):
    mean: Floats
    variance: Floats


class Filtered(NamedTuple):
    before: Biases
    """(rows,) Given the item's earlier rows, as of the last of them."""
    last: Biases
    """(items,) Given all of its rows."""
    log_likelihood: float
    smoothed: Floats
    """(rows,) Given all of its rows and the likeliest jumps. Empty unless it was asked for."""


class _Mixtures(NamedTuple):
    """(slots, components + 1) The last column is room for a new jump."""

    weight: Floats
    mean: Floats
    variance: Floats
    since: Ints
    """The first row after the component's jump."""


def filter_series(
    rates: Rates,
    series: Series,
    prior: Biases,
    prior_day: Floats | None = None,
    *,
    smooth: bool = False,
) -> Filtered:
    """`prior` holds for each item at `prior_day`, or at its first row if that is earlier."""
    rows, items = len(series.day), len(prior.mean)
    prior_day = np.full(items, np.inf) if prior_day is None else prior_day
    before, last = Biases(*np.empty((2, rows))), Biases(*np.empty((2, items)))
    shape = (np.diff(series.starts).max(initial=1) if smooth else 1, _COMPONENTS + 1)
    work = _Mixtures._make([*np.zeros((3, *shape)), np.zeros(shape, np.int64)])
    smoothed = np.empty(rows * smooth)
    total = _filter(rates, series, prior, prior_day, work, before, last, smoothed)
    return Filtered(before, last, total, smoothed)


@kernel
def _filter(
    rates: Rates,
    series: Series,
    prior: Biases,
    prior_day: Floats,
    work: _Mixtures,
    before: Biases,
    last: Biases,
    smoothed: Floats,
) -> float:
    """Its readable twin is `grid_filter` in the tests."""
    log_likelihood = 0.0
    for item in range(len(prior_day)):
        first, end = series.starts[item], series.starts[item + 1]
        slot, day, mean, variance = 0, prior_day[item], prior.mean[item], prior.variance[item]
        for k in range(_COMPONENTS + 1):
            _put(work, slot, k, 1.0 if k == 0 else 0.0, mean, variance, first)
        for row in range(first, end):
            before.mean[row], before.variance[row] = mean, variance
            if len(smoothed) and row > first:  # the way back needs every row's mixture
                slot += 1
                for k in range(_COMPONENTS):
                    _copy(work, slot - 1, k, slot, k)
            if series.ratings[row] <= 0 or series.precision[row] <= 0:
                continue
            elapsed, day = max(series.day[row] - day, 0.0), series.day[row]
            jump = min(rates.jump_rate * elapsed, MAX_JUMP_PROBABILITY)
            for k in range(_COMPONENTS):
                work.weight[slot, k] *= 1 - jump
                work.variance[slot, k] += _diffused(rates, elapsed)
            _put(work, slot, _COMPONENTS, jump, mean, variance + JUMP_VARIANCE, row)
            log_likelihood += _observe(work, slot, series, row)
            mean, variance = _moments(work, slot, _COMPONENTS + (series.ratings[row] > 1))
            _prune(work, slot)
        last.mean[item], last.variance[item] = mean, variance
        if len(smoothed):
            _smooth(rates, series, work, first, end, smoothed)
    return log_likelihood


@inlined
def _diffused(rates: Rates, elapsed: float) -> float:
    return min(rates.diffusion * elapsed, _MAX_DIFFUSION)


@inlined
def _put(
    work: _Mixtures, slot: int, k: int, weight: float, mean: float, variance: float, since: int
) -> None:
    work.weight[slot, k], work.mean[slot, k] = weight, mean
    work.variance[slot, k], work.since[slot, k] = variance, since


@inlined
def _copy(work: _Mixtures, slot: int, k: int, to_slot: int, to_k: int) -> None:
    weight, mean, variance = work.weight[slot, k], work.mean[slot, k], work.variance[slot, k]
    _put(work, to_slot, to_k, weight, mean, variance, work.since[slot, k])


@inlined
def _observe(work: _Mixtures, slot: int, series: Series, row: int) -> float:
    """Update each component and its weight. Returns the log-likelihood, less a constant."""
    noise, dof, total = 1 / series.precision[row], TAIL_DOF * series.ratings[row], 0.0
    value = series.weighted[row] * noise
    for k in range(_COMPONENTS + 1):
        variance, innovation = work.variance[slot, k], value - work.mean[slot, k]
        excess = 1 + innovation**2 / (dof * (variance + noise))
        # Student's density. Most rows are one rating, and a whole power is much the quicker.
        if dof == TAIL_DOF:
            tail = (1 / excess) ** ((TAIL_DOF + 1) // 2)
        else:
            tail = max(excess ** (-(dof + 1) / 2), 1e-200)
        work.weight[slot, k] *= tail / np.sqrt(variance + noise)
        total += work.weight[slot, k]
        gain = variance / (variance + noise * max(1.0, excess * dof / (dof + 1)))
        work.mean[slot, k] += gain * innovation
        work.variance[slot, k] *= 1 - gain
    for k in range(_COMPONENTS + 1):
        work.weight[slot, k] /= total
    return float(np.log(total))


@inlined
def _moments(work: _Mixtures, slot: int, components: int) -> tuple[float, float]:
    """The mean and variance of the mixture of the first few components."""
    total, first, second = 0.0, 0.0, 0.0
    for k in range(components):
        weight, mean = work.weight[slot, k], work.mean[slot, k]
        total, first = total + weight, first + weight * mean
        second += weight * (work.variance[slot, k] + mean**2)
    return first / total, second / total - (first / total) ** 2


@inlined
def _prune(work: _Mixtures, slot: int) -> None:
    """Drop the lightest component."""
    lightest = _COMPONENTS
    for k in range(_COMPONENTS):
        if work.weight[slot, k] < work.weight[slot, lightest]:
            lightest = k
    kept = 1 - work.weight[slot, lightest]
    _copy(work, slot, _COMPONENTS, slot, lightest)
    for k in range(_COMPONENTS):
        work.weight[slot, k] /= kept


@inlined
def _smooth(
    rates: Rates, series: Series, work: _Mixtures, first: int, end: int, out: Floats
) -> None:
    """Rauch-Tung-Striebel steps along the heaviest component, begun anew before each jump."""
    since = end
    for row in range(end - 1, first - 1, -1):
        slot, is_last, best = row - first, since == row + 1, -1
        for k in range(_COMPONENTS):
            is_served = work.since[slot, k] < row or row == first or series.ratings[row] > 1
            is_candidate = is_served if is_last else work.since[slot, k] == since
            if is_candidate and (best < 0 or work.weight[slot, k] > work.weight[slot, best]):
                best = k
        out[row], since = work.mean[slot, best], work.since[slot, best]
        if not is_last:
            variance = work.variance[slot, best]
            ahead = variance + _diffused(rates, series.day[row + 1] - series.day[row])
            out[row] += variance / ahead * (out[row + 1] - out[row])

"""Taste's motion across gaps of many steps, and the M-step that learns A and Q from them.

The paper's M-step sums over every step of every user. Users are idle for most steps, so we pool
the smoother's second moments by the length of the gap instead, and maximise the exact expected
log-likelihood of those gaps. With gaps of one step this arrives at equations 17 and 19.
"""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Ints, Mask
from app.model.ratings.dynamics import Motion

_SCORING_ROUNDS = 2
_HALVINGS = 12


class GapStatistics(NamedTuple):
    """Sums over all gaps of each length, of the tastes at their two ends."""

    steps: Ints
    number: Floats
    before: Floats
    """(gaps, factors, factors) E[x_before x_before']"""
    cross: Floats
    """E[x_after x_before']"""
    after: Floats
    """E[x_after x_after']"""


class _Doubling(NamedTuple):
    """One binary digit's part in `across`, kept to differentiate through it."""

    used_by: Mask
    earlier: Motion
    power: Motion


def across(step: Motion, gaps: Ints) -> Motion:
    """The motion over each gap, composed of powers of two.

    >>> walk = Motion(np.array([[0.5]]), np.array([[1.0]]))
    >>> [part.ravel().tolist() for part in across(walk, np.array([0, 1, 3]))]
    [[1.0, 0.5, 0.125], [0.0, 1.0, 1.3125]]
    """
    return _compose(step, gaps)[0]


def fit_motion(step: Motion, statistics: GapStatistics) -> Motion:
    """Improve A and Q by Fisher scoring. The expected log-likelihood never falls."""
    if not len(statistics.steps) or not step.transition.size:
        return step
    for _ in range(_SCORING_ROUNDS):
        value, direction = _score(step, statistics)
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = Motion(*(at + length * by for at, by in zip(step, direction, strict=True)))
            if expected_log_likelihood(trial, statistics) > value:
                step = trial
                break
        else:
            break
    return step


def expected_log_likelihood(step: Motion, statistics: GapStatistics) -> float:
    """Up to a constant; minus infinity where Q is no covariance or A's powers overflow."""
    with np.errstate(all="ignore"):
        try:
            np.linalg.cholesky(step.noise)
            value = _log_likelihood(across(step, statistics.steps), statistics)[0]
        except np.linalg.LinAlgError:
            return -np.inf
    return value if np.isfinite(value) else -np.inf


def _log_likelihood(gap: Motion, statistics: GapStatistics) -> tuple[float, Floats, Floats]:
    """Also the inverse of each gap's noise, and the scatter of x_after - transition x_before."""
    explained = gap.transition @ statistics.cross.mT
    scatter = (
        statistics.after
        - explained
        - explained.mT
        + gap.transition @ statistics.before @ gap.transition.mT
    )
    roots = np.linalg.cholesky(gap.noise)
    log_determinants = 2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    precision: Floats = np.linalg.inv(gap.noise).astype(float, copy=False)
    value = -0.5 * (statistics.number @ log_determinants + np.sum(precision * scatter))
    return float(value), precision, scatter


def _score(step: Motion, statistics: GapStatistics) -> tuple[float, Motion]:
    """The objective, and its gradient divided by the information that the gaps hold."""
    gap, doublings = _compose(step, statistics.steps)
    value, precision, scatter = _log_likelihood(gap, statistics)
    slope = _backpropagate(
        doublings,
        Motion(
            precision @ (statistics.cross - gap.transition @ statistics.before),
            0.5 * (precision @ scatter @ precision - statistics.number[:, None, None] * precision),
        ),
    )
    factors = len(step.noise)
    # A gap tells as much about A as the steps whose noise is still felt at its end.
    felt_steps = np.einsum("ij,gij->g", np.linalg.inv(step.noise), gap.noise) / factors
    information = np.einsum("g,gij->ij", felt_steps, statistics.before)
    transition = step.noise @ slope.transition @ np.linalg.inv(information)
    noise = (
        2 * np.trace(step.noise @ slope.noise @ step.noise) / (factors * statistics.number.sum())
    )
    return value, Motion(transition, noise * np.eye(factors))


def _compose(step: Motion, gaps: Ints) -> tuple[Motion, list[_Doubling]]:
    shape = (len(gaps), *step.transition.shape)
    total = Motion(np.broadcast_to(np.eye(shape[-1]), shape).copy(), np.zeros(shape))
    doublings: list[_Doubling] = []
    for digit in range(int(gaps.max(initial=0)).bit_length()):
        power = doublings[-1].power.then(doublings[-1].power) if doublings else step
        used_by = (gaps >> digit) & 1 == 1
        earlier = Motion(total.transition[used_by], total.noise[used_by])
        total.transition[used_by], total.noise[used_by] = earlier.then(power)
        doublings.append(_Doubling(used_by, earlier, power))
    return total, doublings


def _backpropagate(doublings: list[_Doubling], slope: Motion) -> Motion:
    """From the slope in each gap's motion to the slope in one step's."""
    in_power = Motion(*np.zeros((2, *slope.transition.shape[1:])))
    for used_by, earlier, power in reversed(doublings):
        in_first, in_second = _slopes_of_then(power, power, in_power)
        in_total = Motion(slope.transition[used_by], slope.noise[used_by])
        in_earlier, in_later = _slopes_of_then(earlier, power, in_total)
        slope.transition[used_by], slope.noise[used_by] = in_earlier
        in_power = Motion(
            in_first.transition + in_second.transition + in_later.transition.sum(axis=0),
            in_first.noise + in_second.noise + in_later.noise.sum(axis=0),
        )
    return in_power


def _slopes_of_then(earlier: Motion, later: Motion, slope: Motion) -> tuple[Motion, Motion]:
    """The chain rule through `earlier.then(later)`."""
    pulled = slope.noise @ later.transition
    return (
        Motion(later.transition.mT @ slope.transition, later.transition.mT @ pulled),
        Motion(slope.transition @ earlier.transition.mT + 2 * pulled @ earlier.noise, slope.noise),
    )

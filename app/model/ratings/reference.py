"""The filter, the smoother and the E-step in plain numpy, one equation to a function.

Nothing here runs in the service. It says what the compiled `filter` and `estep` compute, and
the tests hold them to it. Letters and equation numbers are the paper's: see `docs/glossary.md`.

A random walk seen at 0 on day 0 and at 4.5 on day 3, with every variance equal to one:

>>> one, none = np.eye(1), np.zeros(0)
>>> walk = Dynamics(one, one, one, none, none, step_us=1, horizon_steps=3)
>>> ratings = Events.of(np.array([0, 0]), np.array([0, 3]), np.array([0.0, 4.5]), np.ones(2))
>>> path = smooth(walk, Posterior(np.array([[1.0, 0.0]]), None), 1.0, ratings)
>>> [round(state.mean.item(), 9) for state in path.states]
[0.5, 3.5]
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cholesky
from scipy.stats import truncnorm

from app.model.arrays import Floats
from app.model.log import Events, Log
from app.model.ratings.dynamics import Dynamics, Motion
from app.model.ratings.estep import SufficientStatistics
from app.model.ratings.estimate import Posterior
from app.model.ratings.filter import MIN_NOISE_LEVEL
from app.model.ratings.gaps import GapStatistics
from app.model.ratings.item_dynamics import past_offsets
from app.model.ratings.parameters import RatingModel


class Gaussian(NamedTuple):
    """x̂ and P, of equations 4 and 5."""

    mean: Floats
    covariance: Floats

    @property
    def second_moment(self) -> Floats:
        """E[x x'] = P + x̂ x̂'"""
        return self.covariance + np.outer(self.mean, self.mean)


class Observation(NamedTuple):
    """Equation 3: y = H x + N(0, R), where R is `variance` times the identity."""

    loading: Floats
    value: Floats
    variance: float


class Smoothed(NamedTuple):
    states: list[Gaussian]
    """At each rating, given all of them."""
    lags: list[Floats]
    """P[t+1, t | T]: the covariance of each state but the first with the one before it."""
    log_likelihood: float


# The Kalman filter


def prior(dynamics: Dynamics) -> Gaussian:
    return Gaussian(np.zeros(dynamics.size), dynamics.prior_covariance)


def steps_between(dynamics: Dynamics, from_us: int, to_us: int) -> int:
    return to_us // dynamics.step_us - from_us // dynamics.step_us


def motion(dynamics: Dynamics, from_us: int, to_us: int) -> Motion:
    """Equation 2's A and Q between two moments: taste moves by steps, and biases fade."""
    taste = Motion(np.eye(dynamics.factors), np.zeros_like(dynamics.process_noise))
    for _ in range(min(steps_between(dynamics, from_us, to_us), dynamics.horizon_steps)):
        taste = taste.then(Motion(dynamics.transition, dynamics.process_noise))
    kept = np.exp(-(to_us - from_us) / dynamics.bias_times_us)
    return Motion(
        block_diag(taste.transition, np.diag(kept)),
        block_diag(taste.noise, np.diag(dynamics.bias_variances * (1 - kept**2))),
    )


def predict(state: Gaussian, move: Motion) -> Gaussian:
    """Equations 6 and 7: x̂[t+1|t] and P[t+1|t]."""
    (x, P), (A, Q) = state, move
    return Gaussian(A @ x, A @ P @ A.T + Q)


def predict_observation(state: Gaussian, seen: Observation) -> Gaussian:
    """The distribution of y before it is seen."""
    (x, P), (H, y, R) = state, seen
    return Gaussian(H @ x, H @ P @ H.T + R * np.eye(len(y)))


def condition(state: Gaussian, seen: Observation) -> Gaussian:
    """Equations 8 and 9: x̂[t|t] and P[t|t], with the gain K of equation 14."""
    (x, P), (H, y, _) = state, seen
    K = P @ H.T @ np.linalg.inv(predict_observation(state, seen).covariance)
    return Gaussian(x + K @ (y - H @ x), P - K @ H @ P)


def log_density(of: Gaussian, at: Floats) -> float:
    deviation = at - of.mean
    distance = deviation @ np.linalg.solve(of.covariance, deviation)
    return float(-0.5 * (np.linalg.slogdet(2 * np.pi * of.covariance).logabsdet + distance))


def observe_rating(
    dynamics: Dynamics, item_mean: Floats, rating: float, variance: float
) -> Observation:
    """H is the item's row of V, then a one for each of the user's biases."""
    loading = np.append(item_mean[:-1], np.ones_like(dynamics.bias_variances))
    return Observation(loading[None], np.array([rating - item_mean[-1]]), variance)


def item_pseudo_observation(
    dynamics: Dynamics, item_covariance: Floats, variance: float
) -> Observation:
    """What an item's covariance C adds to a rating's expected squared error: |U [taste, 1]|².

    With C = U' U, that is the error of observing that U [taste, 1] is zero.
    """
    root = cholesky(item_covariance)
    loading = np.pad(root[:, :-1], ((0, 0), (0, len(dynamics.bias_variances))))
    return Observation(loading, -root[:, -1], variance)


# The Rauch-Tung-Striebel smoother


def smoother_gain(filtered: Gaussian, move: Motion) -> Floats:
    """Equation 15: J[t] = P[t|t] A' P[t+1|t]⁻¹. The paper misprints the last as P[t|t-1]⁻¹."""
    ahead = predict(filtered, move)
    return filtered.covariance @ move.transition.T @ np.linalg.inv(ahead.covariance)


def rts_step(filtered: Gaussian, move: Motion, later: Gaussian) -> tuple[Gaussian, Floats]:
    """Equations 10 and 11: x̂[t|T] and P[t|T], from the smoothed state after them.

    Also P[t+1, t|T], for which the recursion of equations 12 and 13 unrolls to P[t+1|T] J[t]'.
    """
    (x, P), J, ahead = filtered, smoother_gain(filtered, move), predict(filtered, move)
    smoothed = Gaussian(
        x + J @ (later.mean - ahead.mean), P + J @ (later.covariance - ahead.covariance) @ J.T
    )
    return smoothed, later.covariance @ J.T


def smooth(
    dynamics: Dynamics, items: Posterior, noise_variance: float, ratings: Events
) -> Smoothed:
    """One user's states. A rating of no weight only marks a moment of interest."""
    times = ratings.time_us.tolist()
    moves = [motion(dynamics, *gap) for gap in pairwise([times[0], *times])]
    state, filtered, log_likelihood = prior(dynamics), [], 0.0
    for move, item, rating, weight in zip(
        moves, ratings.item, ratings.rating, ratings.weight, strict=True
    ):
        state = predict(state, move)
        if weight > 0:
            variance = noise_variance / weight
            seen = observe_rating(dynamics, items.means[item], rating, variance)
            log_likelihood += log_density(predict_observation(state, seen), seen.value)
            state = condition(state, seen)
        if weight > 0 and items.covariances is not None:
            seen = item_pseudo_observation(dynamics, items.covariances[item], variance)
            log_likelihood += log_density(predict_observation(state, seen), seen.value)
            # This is a penalty rather than a density, so it has no normalising constant.
            log_likelihood += 0.5 * len(seen.value) * np.log(2 * np.pi * variance)
            state = condition(state, seen)
        filtered.append(state)

    states, lags = [state], []
    for earlier, move in zip(filtered[-2::-1], moves[:0:-1], strict=True):
        state, lag = rts_step(earlier, move, state)
        states.append(state)
        lags.append(lag)
    return Smoothed(states[::-1], lags[::-1], log_likelihood)


# The E-step


def item_moment(dynamics: Dynamics, state: Gaussian, rating: float) -> Floats:
    """E[z z'] for z = [taste, 1, rating less the user's biases]. See equations 18, 20."""
    factors = dynamics.factors
    pick, shift = np.zeros((factors + 2, dynamics.size)), np.zeros(factors + 2)
    pick[:factors, :factors], pick[-1, factors:], shift[-2:] = np.eye(factors), -1, (1, rating)
    return Gaussian(pick @ state.mean + shift, pick @ state.covariance @ pick.T).second_moment


def gap_statistics(before: Gaussian, lag: Floats, after: Gaussian) -> Floats:
    """One term each of equation 19's A₁ and A₂, and the third that equation 17 needs."""
    cross = lag + np.outer(after.mean, before.mean)
    return np.array([before.second_moment, cross, after.second_moment])


def expect(
    dynamics: Dynamics, items: Posterior, noise_variance: float, log: Log
) -> SufficientStatistics:
    """The sums that the M-step reads, with a row for every item."""
    factors, gaps = dynamics.factors, np.unique(log.gaps(dynamics.step_us))
    by_item = np.zeros((len(items.means), factors + 2, factors + 2))
    by_gap, number = np.zeros((3, len(gaps), factors, factors)), np.zeros(len(gaps))
    initial, log_likelihood = np.zeros((factors, factors)), 0.0
    for ratings in map(log.history, range(log.user_count)):
        path = smooth(dynamics, items, noise_variance, ratings)
        log_likelihood += path.log_likelihood
        initial += path.states[0].second_moment[:factors, :factors]
        for state, item, _, rating, weight, _ in zip(path.states, *ratings, strict=True):
            by_item[item] += weight * item_moment(dynamics, state, rating)
        for t, lag in enumerate(path.lags):
            if steps := steps_between(dynamics, *ratings.time_us[t : t + 2]):
                slot, terms = (
                    gaps == steps,
                    gap_statistics(path.states[t], lag, path.states[t + 1]),
                )
                by_gap[:, slot] += terms[:, None, :factors, :factors]
                number[slot] += 1
    return SufficientStatistics(
        items=np.arange(len(by_item)),
        by_item=by_item,
        gaps=GapStatistics(gaps, number, *by_gap),
        initial=initial,
        users=log.user_count,
        ratings=int(np.count_nonzero(log.events.weight)),
        votes=float(np.count_nonzero(log.events.weight)),
        log_likelihood=log_likelihood,
    )


# The filter that serves


def bounded_motion(dynamics: Dynamics, state: Gaussian, from_us: int, to_us: int) -> Motion:
    """`motion` with the renewal of a long gap, scaled down to the bound on taste's power."""
    move, factors = motion(dynamics, from_us, to_us), dynamics.factors
    steps = steps_between(dynamics, from_us, to_us)
    move.noise[:factors, :factors] += dynamics.renewal(steps) * dynamics.initial_covariance
    power = np.trace(predict(state, move).second_moment[:factors, :factors])
    if not steps or power <= dynamics.max_power:
        return move
    shrink = np.where(np.arange(dynamics.size) < factors, np.sqrt(dynamics.max_power / power), 1)
    return move.then(Motion(np.diag(shrink), np.zeros_like(move.noise)))


def variance_from_item(state: Gaussian, item_variance: Floats) -> float:
    """The variance that a rating owes to the item's not being known exactly."""
    powers = np.diagonal(state.second_moment)[: len(item_variance) - 1]
    return float(item_variance @ np.append(powers, 1))


def robust_weight_of(nis: float, tail_dof: float) -> float:
    """The weight that Student's noise gives a normalised innovation squared; at most one."""
    return min(1.0, (1 + 1 / tail_dof) / (1 + nis / tail_dof))


def filter_ratings(model: RatingModel, ratings: Events) -> tuple[list[Gaussian], list[Gaussian]]:
    """One user's state after each rating, and each rating's distribution before it was seen."""
    dynamics, noise = model.dynamics, model.served_noise
    state, level, level_evidence = prior(dynamics), 1.0, 0.0
    states, forecasts, offsets = [], [], past_offsets(model.item_dynamics, ratings)
    for t, (item, time_us, rating, weight, _) in enumerate(zip(*ratings, strict=True)):
        last_us = ratings.time_us[max(t - 1, 0)]
        state = predict(state, bounded_motion(dynamics, state, last_us, time_us))

        item_mean, item_variance = (part[model.items.rows(item)] for part in model.items)
        own_variance = level * (noise.variance / weight + variance_from_item(state, item_variance))
        standardised = float(model.scale.standardise(rating)) - offsets[t]
        seen = observe_rating(dynamics, item_mean, standardised, own_variance)
        expected = predict_observation(state, seen)
        forecasts.append(expected._replace(mean=expected.mean + item_mean[-1] + offsets[t]))

        variance, innovation = expected.covariance.item(), (seen.value - expected.mean).item()
        left = 0.0  # the share of the variance that the rating leaves unresolved
        if model.probit:
            interval = model.probit.intervals(rating) - forecasts[-1].mean
            shift, left = truncnorm.stats(*(interval / np.sqrt(variance)))
            innovation = np.sqrt(variance) * shift

        # A large normalised innovation squared (nis) widens the variance by the robust weight.
        nis = innovation**2 / variance + left
        robust_weight = robust_weight_of(nis, noise.tail_dof)
        widening = variance * (1 / (robust_weight * (1 - left)) - 1)
        value = expected.mean + innovation / (1 - left)
        state = condition(state, Observation(seen.loading, value, own_variance + widening))
        states.append(state)

        # One step of Fisher scoring on the user's noise level.
        share = own_variance / variance
        level_evidence += share**2
        change = share * (robust_weight * nis - 1) / (noise.level_prior + level_evidence)
        level = max(MIN_NOISE_LEVEL, level * (1 + change))
    return states, forecasts

"""The paper's two rivals, fitted by alternating least squares.

SVD is its equation 1, which is also PMF's most probable estimate. timeSVD lets each taste drift
along a line, away from the user's mean time of rating.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from scipy.sparse import csr_array

from app.evaluation.testbench.world import Factors, Sample
from app.model.arrays import Floats, Ints
from app.model.svd import column_embeddings

_SWEEPS = 15
_PENALTIES = [2.0**n for n in range(-4, 10)]
_DRIFT_PENALTY_RATIOS = [3.0**n for n in range(-5, 6)]
_DRIFT_POWERS = [0.4, 0.7, 1.0, 1.3]

Error = Callable[[Factors], float]


def tuned_svd(sample: Sample, error: Error) -> Factors:
    return _tune(partial(svd, sample), [_PENALTIES], error)


def tuned_time_svd(sample: Sample, error: Error) -> Factors:
    return _tune(
        partial(time_svd, sample), [_PENALTIES, _DRIFT_PENALTY_RATIOS, _DRIFT_POWERS], error
    )


def svd(sample: Sample, penalty: float) -> Factors:
    return _factorise(sample, np.ones((sample.sizes.users, sample.sizes.steps, 1)), penalty)


def time_svd(sample: Sample, penalty: float, drift_penalty_ratio: float, power: float) -> Factors:
    """taste(t) = base + drift * sign(t - centre) * |t - centre| ** power"""
    users, steps = sample.sizes.users, sample.sizes.steps
    counts = np.maximum(np.bincount(sample.user, minlength=users), 1)
    centre = np.bincount(sample.user, sample.step, minlength=users) / counts
    apart = (np.arange(1, steps + 1) - centre[:, None]) / (steps / 2)
    # Scaling a feature down is the same as raising the penalty on its coefficient.
    drift = np.sign(apart) * np.abs(apart) ** power / np.sqrt(drift_penalty_ratio)
    return _factorise(sample, np.stack([np.ones_like(drift), drift], axis=-1), penalty)


def singular_items(sample: Sample) -> Floats:
    """(items, factors) The leading singular vectors of the ratings, with time ignored."""
    shape = sample.sizes.users, sample.sizes.items
    matrix = csr_array((sample.rating, (sample.user, sample.item)), shape=shape)
    vectors = column_embeddings(matrix, sample.sizes.factors, np.random.default_rng(0))
    return np.asarray(vectors / np.sqrt(np.mean(vectors**2)))


def _tune(fit: Callable[..., Factors], grid: Sequence[list[float]], error: Error) -> Factors:
    """Walk downhill from the middle of a grid of settings, until no neighbour is better."""

    def fit_at(*point: int) -> Factors:
        return fit(*(axis[index] for axis, index in zip(grid, point, strict=True)))

    error_at = cache(lambda *point: error(fit_at(*point)))
    ends, moves = np.array([len(axis) - 1 for axis in grid]), np.eye(len(grid), dtype=int)
    here = (ends + 1) // 2
    while True:
        nearby = np.clip([here, *(here + moves), *(here - moves)], 0, ends)
        best = np.argmin([error_at(*point) for point in nearby])
        if best == 0:
            return fit_at(*here)
        here = nearby[best]


def _factorise(sample: Sample, curves: Floats, penalty: float) -> Factors:
    """Each taste is a combination of its user's `curves`: (users, steps, curves)."""
    (users, steps, count), items = curves.shape, singular_items(sample)
    moment = sample.user * steps + sample.step - 1
    at_rating = curves.reshape(-1, count)[moment]
    by_user = partial(_summer, sample.user, sample.item, (users, len(items)))
    by_item = partial(_summer, sample.item, moment, (len(items), users * steps))
    user_gram, user_target = by_user(_outer(at_rating)), by_user(at_rating * sample.rating[:, None])
    item_gram, item_target = by_item(np.ones((len(moment), 1))), by_item(sample.rating[:, None])

    factors = sample.sizes.factors
    for _ in range(_SWEEPS):
        gram = (user_gram @ _outer(items)).reshape(users, count, count, factors, factors)
        weights = _ridge(gram.swapaxes(2, 3), (user_target @ items).reshape(users, -1), penalty)
        tastes = (curves @ weights.reshape(users, count, factors)).reshape(-1, factors)
        items = _ridge(item_gram @ _outer(tastes), item_target @ tastes, penalty)
    return Factors(tastes.reshape(users, steps, factors), items)


def _summer(owner: Ints, other: Ints, shape: tuple[int, int], weights: Floats) -> csr_array:
    """Times a row for each `other`, this sums each owner's ratings by each column of weights."""
    count = weights.shape[1]
    rows = (count * owner[:, None] + np.arange(count)).ravel()
    return csr_array((weights.ravel(), (rows, other.repeat(count))), (count * shape[0], shape[1]))


def _outer(rows: Floats) -> Floats:
    """Each row's outer product with itself, flat."""
    return np.asarray(np.einsum("ni,nj->nij", rows, rows).reshape(len(rows), -1))


def _ridge(grams: Floats, targets: Floats, penalty: float) -> Floats:
    size = targets.shape[1]
    systems = grams.reshape(-1, size, size) + penalty * np.eye(size)
    return np.asarray(np.linalg.solve(systems, targets[..., None])[..., 0], dtype=float)

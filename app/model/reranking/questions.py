"""Cold start as a choice of measurements: which ratings would teach the filter most?"""

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.ratings.filter import RatingStates
from app.model.ratings.parameters import RatingModel


def most_telling(
    model: RatingModel, state: RatingStates, items: Ints, familiarity: Floats, count: int
) -> tuple[list[int], Floats]:
    """Positions among `items`, and what each pick is worth.

    A rating is worth the variance that it would take off the user's ratings of all `items`,
    times the chance that the user can give it. The covariance after a rating does not depend on
    its value, so each pick can allow for the earlier ones.
    """
    dynamics, rows = model.dynamics, model.items.rows(items)
    size, factors = dynamics.size, dynamics.factors
    covariance = state.covariance[0, :size, :size]
    loadings = np.ones((len(items), size))
    loadings[:, :factors] = model.items.means[rows, :-1]
    power = np.append(state.mean[0, :factors] ** 2 + np.diagonal(covariance)[:factors], 1.0)
    noise = state.noise_level[0, 0] * (model.noise.variance + model.items.variances[rows] @ power)
    # The biases that fade will be gone by the time of those other ratings.
    lasting = loadings * np.append(np.ones(factors), np.isinf(dynamics.bias_times_us))
    interest = lasting.T @ lasting / len(items)

    chance, picks, worth = familiarity.copy(), [], []
    for _ in range(min(count, len(items))):
        cross_cov = loadings @ covariance
        variance = np.sum(cross_cov * loadings, axis=1) + noise
        value = chance * np.sum(cross_cov @ interest * cross_cov, axis=1) / variance
        picks.append(pick := int(np.nanargmax(value)))
        worth.append(value[pick])
        chance[pick] = np.nan
        covariance = covariance - np.outer(cross_cov[pick], cross_cov[pick]) / variance[pick]
    return picks, np.array(worth)

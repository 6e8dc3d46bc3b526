"""The steps that the compiled filter and smoother share. Each changes a state in place."""

import numpy as np

from app.model.arrays import Floats
from app.model.compiled import inlined
from app.model.ratings.dynamics import PaddedDynamics
from app.model.ratings.kernels.matrices import (
    add_matrix,
    add_outer,
    add_vector,
    combine_rows,
    copy_vector,
    multiply,
)


@inlined
def state_size(dynamics: PaddedDynamics) -> int:
    return dynamics.factors + len(dynamics.bias_variances)


@inlined
def transform(
    vector: Floats, matrix: Floats, by: Floats, by_transposed: Floats, spare: Floats, size: int
) -> None:
    """vector ← by @ vector, and matrix ← by @ matrix @ by.T"""
    combine_rows(vector, by_transposed, spare[0], size)
    copy_vector(spare[0], vector)
    multiply(by, matrix, spare, size)
    multiply(spare, by_transposed, matrix, size)


@inlined
def fade_biases(
    mean: Floats, covariance: Floats, dynamics: PaddedDynamics, elapsed_us: int, kept: Floats
) -> None:
    """Let time pass for the biases, and note in `kept` the share that each keeps."""
    size = state_size(dynamics)
    for bias, variance in enumerate(dynamics.bias_variances):
        exponent = elapsed_us * dynamics.bias_rates_per_us[bias]
        kept[bias] = 1.0 if exponent == 0 else 0.0 if exponent > 40 else np.exp(-exponent)
        index = dynamics.factors + bias
        scale_component(mean, covariance, index, kept[bias], size)
        covariance[index, index] += variance * (1 - kept[bias] ** 2)


@inlined
def scale_component(vector: Floats, matrix: Floats, index: int, scale: float, size: int) -> None:
    if scale != 1:
        at = np.uint64(index)
        vector[at] *= scale
        for other in range(np.uint64(size)):
            matrix[at, other] *= scale
            matrix[other, at] *= scale


@inlined
def advance(
    mean: Floats,
    covariance: Floats,
    dynamics: PaddedDynamics,
    from_us: int,
    to_us: int,
    spare: Floats,
) -> None:
    """Equations 6 and 7 over any length of time: `reference.predict` by `bounded_motion`."""
    if to_us <= from_us:
        return
    size = state_size(dynamics)
    gap = to_us // dynamics.step_us - from_us // dynamics.step_us
    steps, digit = min(gap, dynamics.horizon_steps), 0
    while steps >> digit:
        if (steps >> digit) & 1:
            transition, transposed = dynamics.transitions[digit], dynamics.transposed[digit]
            transform(mean, covariance, transition, transposed, spare, size)
            add_matrix(covariance, 1.0, dynamics.noises[digit], size)
        digit += 1
    if gap > dynamics.known_gap_steps:  # `Dynamics.renewal`. Taste's rows come first.
        renewal = 1 - dynamics.known_gap_steps / gap
        add_matrix(covariance, renewal, dynamics.initial_covariance, dynamics.factors)
    if steps:
        _bound_taste(mean, covariance, dynamics)
    fade_biases(mean, covariance, dynamics, to_us - from_us, spare[0])


@inlined
def _bound_taste(mean: Floats, covariance: Floats, dynamics: PaddedDynamics) -> None:
    power = 0.0
    for k in range(np.uint64(dynamics.factors)):
        power += mean[k] ** 2 + covariance[k, k]
    if power > dynamics.max_power:
        shrink = np.sqrt(dynamics.max_power / power)
        for k in range(dynamics.factors):
            scale_component(mean, covariance, k, shrink, state_size(dynamics))


@inlined
def condition(
    mean: Floats,
    covariance: Floats,
    cross_cov: Floats,
    innovation: float,
    variance: float,
    size: int,
) -> None:
    """`reference.condition` on one number. The cross-covariance P h over `variance` is the gain."""
    add_vector(mean, innovation / variance, cross_cov)
    add_outer(covariance, -1 / variance, cross_cov, cross_cov, size)


@inlined
def write_loading(item_mean: Floats, factors: int, size: int, out: Floats) -> None:
    """The paper's row of H: the item's factors, then a one for each bias."""
    for index in range(np.uint64(size)):
        out[index] = item_mean[index] if index < np.uint64(factors) else 1.0

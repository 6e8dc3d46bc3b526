"""One user's interest: updated by each event, and read as a query."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats32, Ints, Mask
from app.model.compiled import inlined, kernel
from app.model.interest.parameters import (
    GAP_EDGES_US,
    MARKS,
    PRIOR_VARIANCE,
    InterestModel,
)
from app.model.log import Events, Log

NEVER = -(2**62)
"""The time of a state that has observed nothing. Its gap to any date still fits in 64 bits."""

EPSILON = 1e-6
"""Keeps the normalisation of a zero vector finite."""

_TIME = struct.Struct("<q")
_NEVER_BYTES = _TIME.pack(NEVER)


class InterestState(NamedTuple):
    """The filters' posteriors just after the user's last event with a known item."""

    means: Floats32
    """(filters, dimensions)"""
    variances: Floats32
    """(filters,) A filter's covariance is this times the identity."""
    time_us: int

    @classmethod
    def prior(cls, model: InterestModel) -> "InterestState":
        means = np.zeros((model.filters, model.dimensions), np.float32)
        return cls(means, np.full(model.filters, PRIOR_VARIANCE, np.float32), NEVER)

    def to_bytes(self) -> bytes:
        """Empty for the prior, and so for every state of an untrained model."""
        return b"" if self.time_us == NEVER else self.in_full()

    def in_full(self) -> bytes:
        return _TIME.pack(self.time_us) + self.variances.tobytes() + self.means.tobytes()

    @classmethod
    def from_bytes(cls, model: InterestModel, data: bytes) -> "InterestState":
        if not data:
            return cls.prior(model)
        numbers = np.frombuffer(data, np.float32, offset=_TIME.size).copy()
        means = numbers[model.filters :].reshape(model.filters, model.dimensions)
        return cls(means, numbers[: model.filters], _TIME.unpack_from(data)[0])


def update(
    model: InterestModel, state: InterestState, events: Events, marks: Ints
) -> InterestState:
    """The state after one user's further events, which are in order of time."""
    if not model.is_trained:
        return state
    log = Log(events, np.array([0, events.size]))
    return InterestState.from_bytes(model, update_each(model, [state.to_bytes()], log, marks)[0])


def update_each(
    model: InterestModel, stored: Sequence[bytes], log: Log, marks: Ints
) -> list[bytes]:
    """`update` for each user of the log, from bytes to bytes, in one compiled call."""
    if len(marks) != log.size:
        raise ValueError(f"{len(marks)} marks were given for {log.size} events")
    prior = b"" if all(stored) else InterestState.prior(model).in_full()
    states = np.frombuffer(bytearray().join([data or prior for data in stored]), np.float32)
    states = states.reshape(len(stored), 2 + model.filters * (1 + model.dimensions))
    _update(
        states,
        log.starts,
        log.events.item,
        log.events.time_us,
        marks,
        model.known,
        model.embeddings,
        model.mark_embeddings,
        model.process_noise,
        model.observation_noise,
    )
    after = (state.tobytes() for state in states)
    return [b"" if data.startswith(_NEVER_BYTES) else data for data in after]


def query(model: InterestModel, state: InterestState, at_us: int) -> Floats32:
    """(dimensions,) The vector whose product with an item's embedding scores it at this time."""
    if not model.is_trained:
        return np.zeros(0, np.float32)
    input_weights, gap_biases, output_weights = model.readout
    layer = state.means.ravel() @ input_weights
    result = np.empty(model.dimensions, np.float32)
    _finish_query(layer, gap_biases, output_weights, at_us - state.time_us, result)
    return result


@inlined
def normalise(vector: Floats32) -> np.float32:
    """Scale to a root mean square of 1, in place. Returns the factor."""
    squares = np.float32(0)
    for d in range(len(vector)):
        squares += vector[d] * vector[d]
    factor = np.float32(1 / np.sqrt(squares / len(vector) + EPSILON))
    for d in range(len(vector)):
        vector[d] *= factor
    return factor


@inlined
def _gap_bin(gap_us: int) -> int:
    passed = 0
    for edge in GAP_EDGES_US:
        passed += int(gap_us >= edge)
    return passed


@kernel
def _update(
    states: Floats32,
    starts: Ints,
    items: Ints,
    times_us: Ints,
    marks: Ints,
    known: Mask,
    embeddings: Floats32,
    mark_embeddings: Floats32,
    process_noise: Floats32,
    observation_noise: Floats32,
) -> None:
    """Predict and condition on each event, in place. A row is a user's state as it is stored."""
    filters, dimensions = process_noise.shape[1], embeddings.shape[1]
    observation = np.empty(dimensions, np.float32)
    for user in range(len(states)):
        clock, variances = states[user, :2].view(np.int64), states[user, 2 : 2 + filters]
        means, last_us = states[user, 2 + filters :].reshape(filters, dimensions), clock[0]
        for event in range(starts[user], starts[user + 1]):
            item, mark, time_us = items[event], marks[event], times_us[event]
            if not 0 <= mark < MARKS:
                raise ValueError("a mark is out of range")
            if not (0 <= item < len(known) and known[item]):
                continue
            for d in range(dimensions):
                observation[d] = embeddings[item, d] + mark_embeddings[mark, d]
            normalise(observation)
            for f in range(filters):
                if last_us != NEVER and time_us > last_us:
                    variances[f] += process_noise[_gap_bin(time_us - last_us), f]
                gain = variances[f] / (variances[f] + observation_noise[mark, f])
                variances[f] = gain * observation_noise[mark, f]
                for d in range(dimensions):
                    means[f, d] += gain * (observation[d] - means[f, d])
            last_us = max(last_us, time_us)
        clock[0] = last_us


@kernel
def _finish_query(
    layer: Floats32, gap_biases: Floats32, output_weights: Floats32, gap_us: int, result: Floats32
) -> None:
    """The readout after its first product."""
    hidden, dimensions = output_weights.shape
    gap = _gap_bin(gap_us)
    for unit in range(len(layer)):
        layer[unit] += gap_biases[gap, unit]
    for d in range(dimensions):
        result[d] = layer[d]
    for unit in range(hidden):
        gate, value = layer[dimensions + unit], layer[dimensions + hidden + unit]
        if gate > 0:
            for d in range(dimensions):
                result[d] += gate * value * output_weights[unit, d]
    normalise(result)

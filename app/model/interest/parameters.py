"""What the interest filter has learned.

    interest[t]    = interest[t-1] + w      w ~ N(0, Q(gap) I)
    observation[t] = interest[t] + z        z ~ N(0, R(mark) I)

The observation is the normalised sum of the item's and the mark's embeddings. Several such
filters run side by side, from the fastest to the slowest, and a readout turns their means into
a query.
"""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats32, Ints, Mask

MARKS = 24
"""How many marks there are. A mark is an event's type or rating level; 0 is a plain event."""

PRIOR_VARIANCE = 1.0
"""That of an observation's entries, which are normalised."""

GAP_EDGES_US = 1_000_000 * 4 ** np.arange(14)
"""Gaps between events are binned at powers of four, from a second to two years."""
GAP_BINS = len(GAP_EDGES_US) + 1

SLOWEST = -1
"""The filter with the longest memory: the one that is shown as a user's taste."""


class Readout(NamedTuple):
    """A gated network with one hidden layer, from the filters' means to a query.

    direct, gate, value = means @ input_weights + gap_biases[gap]
    query = normalise(direct + (relu(gate) * value) @ output_weights)
    """

    input_weights: Floats32
    """(filters * dimensions, dimensions + 2 * hidden units)"""
    gap_biases: Floats32
    """(GAP_BINS, dimensions + 2 * hidden units) By the time since the user's last event."""
    output_weights: Floats32
    """(hidden units, dimensions)"""


class InterestModel(NamedTuple):
    """An item's score is `embeddings[item] @ query + biases[item]`, in log-odds."""

    embeddings: Floats32
    """(items, dimensions) Zero for an item that had no events."""
    biases: Floats32
    """(items,) The lowest is zero, which is also what an item gets that is newer than the model."""
    known: Mask
    """(items,) Whether the item had events. The filter ignores those that had none."""
    mark_embeddings: Floats32
    """(MARKS, dimensions)"""
    process_noise: Floats32
    """(GAP_BINS, filters) Q. It grows with the gap; simultaneous events have none."""
    observation_noise: Floats32
    """(MARKS, filters) R."""
    readout: Readout
    axes: Floats32
    """(axes, dimensions) The principal axes of the observations, as orthonormal rows."""
    events: int = 0
    """How many events it was trained on. A warm start trains longer the more the log has grown."""
    newest_us: int = 0
    """The time of the newest of them."""

    @classmethod
    def none(cls) -> "InterestModel":
        """The untrained model, which scores no item."""
        matrix, vector = np.zeros((0, 0), np.float32), np.zeros(0, np.float32)
        return cls(
            embeddings=matrix,
            biases=vector,
            known=np.zeros(0, np.bool_),
            mark_embeddings=matrix,
            process_noise=matrix,
            observation_noise=matrix,
            readout=Readout(matrix, matrix, matrix),
            axes=matrix,
        )

    @property
    def is_trained(self) -> bool:
        return len(self.embeddings) > 0

    @property
    def dimensions(self) -> int:
        return int(self.embeddings.shape[1])

    @property
    def filters(self) -> int:
        return int(self.process_noise.shape[1])

    def knows(self, items: Ints) -> Mask:
        """Whether each of these items had events in training."""
        known = (items >= 0) & (items < len(self.known))
        known[known] = self.known[items[known]]
        return known

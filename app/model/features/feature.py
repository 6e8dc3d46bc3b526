"""How a feature is declared."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from app.model.features.context import Context
from app.model.features.values import Values


class Feature(NamedTuple):
    name: str
    """Weights are stored under it, so it never changes."""
    default: float
    """Its weight before any training, and the mean of the prior."""
    floor: float = -np.inf
    ceiling: float = np.inf
    """Bounds keep promises that a log may give no evidence for, such as that a burst never
    hurts."""


class FeatureGroup(NamedTuple):
    """Features that are computed together, by one function that serves training and every list."""

    features: Sequence[Feature]
    compute: Callable[[Context], Sequence[Values]]
    """Returns terms that add up to the features' values, a row for each feature, in order."""
    inherited: bool = False
    """Whether an item that is newer than the model also gets its donors' values."""

"""The logit's weights, which are stored by the names of their features."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.model.arrays import Floats
from app.model.features.context import Context
from app.model.features.registry import FEATURES
from app.model.ranking.segments import SEGMENTS, segment_shares
from app.model.records import FormatError

_NAMES = [feature.name for feature in FEATURES]


@dataclass(frozen=True)
class Weights:
    by_feature: dict[str, Floats]
    """(segments,) for each. A feature that is newer than the model has weight zero."""
    average_shares: Floats
    """(segments,) The average user's blend."""

    def __post_init__(self) -> None:
        if unknown := self.by_feature.keys() - set(_NAMES):
            raise FormatError(f"the model weighs unknown features: {', '.join(sorted(unknown))}")
        columns = [self.by_feature.get(name, np.zeros(len(SEGMENTS))) for name in _NAMES]
        object.__setattr__(self, "_matrix", np.column_stack(columns))

    @classmethod
    def of(cls, matrix: Floats, average_shares: Floats) -> Self:
        return cls(dict(zip(_NAMES, matrix.T, strict=True)), average_shares)

    @classmethod
    def default(cls) -> Self:
        defaults, count = [feature.default for feature in FEATURES], len(SEGMENTS)
        return cls.of(np.tile(defaults, (count, 1)), np.full(count, 1 / count))

    @property
    def matrix(self) -> Floats:
        """(segments, features), in the order of the registry."""
        matrix: Floats = self.__dict__["_matrix"]
        return matrix

    def of_user(self, context: Context) -> Floats:
        return segment_shares(context) @ self.matrix

    def of_average_user(self) -> Floats:
        return self.average_shares @ self.matrix

    def summary(self) -> dict[str, float]:
        """Each feature's log-odds per unit, for the average user."""
        return dict(zip(_NAMES, self.of_average_user().tolist(), strict=True))

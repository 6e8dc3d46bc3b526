"""Replays the log's tail through a model that was fitted without it, and calibrates on that."""

from dataclasses import dataclass, replace

import numpy as np

from app.model.arrays import Floats, Ints, Mask
from app.model.log import Log
from app.model.ratings.calibration import Calibration, Uncalibrated
from app.model.ratings.filter import Forecasts
from app.model.ratings.item_bias import filtered_evidence, track_biases
from app.model.ratings.parameters import RatingModel
from app.model.ratings.predictor import calibrated, with_moves

_DRIFTS = np.array([0.001, 0.003, 0.01, 0.03, 0.1])
_USUAL_DRIFT = 0.01


@dataclass(frozen=True)
class Holdout:
    """The tail's ratings, each with what was known just before it."""

    model: RatingModel
    item: Ints
    rating: Floats
    """Standardised."""
    forecasts: Forecasts
    precision: Floats
    """With `weighted`, the sums of the evidence on the item since the tail began."""
    weighted: Floats

    @classmethod
    def of(cls, model: RatingModel, log: Log, forecasts: Forecasts, tail: Mask) -> "Holdout":
        """`forecasts` are the filter's over all of `log`."""
        picked = np.flatnonzero(tail & ~np.isnan(log.events.rating))
        picked = picked[np.argsort(log.events.time_us[picked], kind="stable")]
        events, forecasts = log.events.take(picked), Forecasts._make(f[picked] for f in forecasts)
        value, precision = filtered_evidence(model, events, forecasts)
        return cls(
            model,
            events.item,
            model.scale.standardise(events.rating),
            forecasts,
            sums_before(events.item, precision),
            sums_before(events.item, precision * value),
        )

    def calibrated(self) -> "Holdout":
        """With the item drift and the calibration that suit the tail best."""
        trials = [replace(self, model=replace(self.model, item_drift=d)) for d in _DRIFTS.tolist()]
        best = min(trials, key=Holdout._drift_loss)
        calibration = Calibration.fit(best._uncalibrated(), self.rating)
        return replace(best, model=replace(best.model, calibration=calibration))

    def errors(self) -> tuple[Floats, Floats]:
        """Of the ratings that would have been served, and their standard deviations."""
        scale, (rating, sd) = self.model.scale, calibrated(self.model, self._uncalibrated())
        return rating - (scale.mean + scale.sd * self.rating), sd

    def _uncalibrated(self) -> Uncalibrated:
        moves = np.array(track_biases(self.model, self.item, self.precision, self.weighted))
        mean, variance, _, sensitivity, _ = self.forecasts
        return with_moves(self.model, self.item, moves, mean, variance, sensitivity)

    def _drift_loss(self) -> float:
        misfit = np.sum((self.rating - self._uncalibrated().mean) ** 2) + 1e-12
        return float(
            len(self.item) * np.log(misfit) + np.log(self.model.item_drift / _USUAL_DRIFT) ** 2
        )


def sums_before(group: Ints, values: Floats) -> Floats:
    """For each entry, the sum of the earlier ones in its group.

    >>> sums_before(np.array([7, 3, 7, 7]), np.array([1.0, 10.0, 2.0, 4.0])).tolist()
    [0.0, 0.0, 1.0, 3.0]
    """
    order = np.argsort(group, kind="stable")
    running = np.cumsum(values[order]) - values[order]
    sums = np.empty(len(values))
    sums[order] = running - running[np.searchsorted(group[order], group[order])]
    return sums

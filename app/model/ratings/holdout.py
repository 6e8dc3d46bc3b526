"""Replays the log's tail through a model that was fitted without it, and calibrates on that."""

from dataclasses import dataclass, replace

import numpy as np

from app.model.arrays import Floats, Ints, Mask
from app.model.log import Log
from app.model.ratings.calibration import Calibration
from app.model.ratings.filter import Forecasts
from app.model.ratings.live import filtered_evidence, track_offsets
from app.model.ratings.parameters import RatingModel

Z_90 = 1.645
"""Half the width of a Gaussian's central 90% interval, in standard deviations."""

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
        """With the item drift and the readout that suit the tail best."""
        trials = [replace(self, model=replace(self.model, item_drift=d)) for d in _DRIFTS.tolist()]
        best = min(trials, key=Holdout._drift_loss)
        mean, contrasted, variance = best._live_forecasts()
        calibration = Calibration.fit(
            rating=self.rating, forecast=mean, contrasted=contrasted, variance=variance
        )
        return replace(best, model=replace(best.model, calibration=calibration))

    def served(self) -> tuple[Floats, Floats]:
        """The ratings and standard deviations that would have been served."""
        mean, contrasted, variance = self._live_forecasts()
        scale, calibration = self.model.scale, self.model.calibration
        sd = scale.sd * np.sqrt(calibration.variance(mean, variance))
        return scale.restore(calibration.mean(mean, contrasted)), sd

    def _live_forecasts(self) -> tuple[Floats, Floats, Floats]:
        shift, widening = track_offsets(self.model, self.item, self.precision, self.weighted)
        offset = self.model.items.means[self.model.items.rows(self.item), -1] + shift
        forecasts = self.forecasts
        variance = np.maximum(forecasts.variance + widening, forecasts.variance / 2)
        return forecasts.mean + shift, forecasts.contrast * offset, variance

    def _drift_loss(self) -> float:
        misfit = np.sum((self.rating - self._live_forecasts()[0]) ** 2) + 1e-12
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

"""Replays the log's tail through a model that was fitted without it, and calibrates on that."""

from dataclasses import dataclass, replace

import numpy as np

from app.model.arrays import Floats, Ints, Mask
from app.model.log import Log
from app.model.ratings.bias_filter import Biases, Series
from app.model.ratings.calibration import Calibration, Uncalibrated
from app.model.ratings.filter import Forecasts
from app.model.ratings.item_bias import as_moves, filtered_evidence, follow, moves_by_sums, rows_of
from app.model.ratings.levels import Levels
from app.model.ratings.parameters import RatingModel
from app.model.ratings.predictor import Ratings, calibrated, with_moves
from app.model.ratings.votes import is_first

_DRIFTS = np.array([0.001, 0.003, 0.01, 0.03, 0.1])
_USUAL_DRIFT = 0.01
_FITTED_RATINGS = 30_000
"""Over a thousand for each coefficient of the levels; more would only cost time."""


@dataclass(frozen=True)
class Holdout:
    """The tail's ratings, each with what was known just before it."""

    model: RatingModel
    user: Ints
    item: Ints
    rating: Floats
    """Standardised."""
    forecasts: Forecasts
    series: Series
    """The evidence on each item since the tail began."""
    row: Ints
    """Each rating's in `series`."""

    @classmethod
    def of(cls, model: RatingModel, log: Log, forecasts: Forecasts, tail: Mask) -> "Holdout":
        """`forecasts` are the filter's over all of `log`."""
        picked = np.flatnonzero(tail & ~np.isnan(log.events.rating))
        picked = picked[np.argsort(log.events.time_us[picked], kind="stable")]
        events, forecasts = log.events.take(picked), Forecasts._make(f[picked] for f in forecasts)
        value, precision = filtered_evidence(model, events, forecasts)
        rows = rows_of(model, events.time_us, value, precision * is_first(log)[picked])
        series, row = Series.pooled(events.item, rows, events.item.max(initial=0) + 1)
        rating = model.scale.standardise(events.rating)
        return cls(model, log.users()[picked], events.item, rating, forecasts, series, row)

    def calibrated(self) -> "Holdout":
        """With the item drift and the calibration that suit the tail best."""
        trials = [replace(self, model=replace(self.model, item_drift=d)) for d in _DRIFTS.tolist()]
        best = min(trials, key=Holdout._drift_loss)
        calibration = Calibration.fit(best._uncalibrated(), self.rating)
        return replace(best, model=replace(best.model, calibration=calibration))

    def with_levels(self, unfitted: Levels) -> "Holdout":
        """With the levels' probabilities fitted to the tail."""
        stride = -(-len(self.item) // _FITTED_RATINGS)
        rating, sd, truth = (part[::stride] for part in (*self.served(), self.truth))
        return replace(self, model=replace(self.model, levels=unfitted.fitted(rating, sd, truth)))

    @property
    def truth(self) -> Floats:
        """The ratings in their own unit."""
        return self.model.scale.mean + self.model.scale.sd * self.rating

    def log_losses(self) -> Floats:
        """Minus the log of the probability that each rating was given."""
        assert self.model.levels is not None
        return self.model.levels.log_losses(*self.served(), self.truth)

    def gain_over(self, other: "Holdout") -> tuple[float, float]:
        """How much lower the mean log loss is than another's of the same ratings, and the standard
        error of that. It is clustered by user, since one user's ratings err together."""
        gains = other.log_losses() - self.log_losses()
        by_user = np.bincount(self.user, gains - gains.mean())
        return float(gains.mean()), float(np.linalg.norm(by_user)) / len(gains)

    def served(self) -> Ratings:
        return calibrated(self.model, self._uncalibrated())

    def errors(self) -> tuple[Floats, Floats]:
        """Of the ratings that would have been served, and their standard deviations."""
        rating, sd = self.served()
        return rating - self.truth, sd

    def _uncalibrated(self) -> Uncalibrated:
        items = np.arange(len(self.series.starts) - 1)
        start = moves_by_sums(self.model, items, *np.zeros((2, len(items))))
        before = follow(self.model, items, start, self.series).before
        moves = as_moves(self.model, self.item, Biases._make(part[self.row] for part in before))
        mean, variance, sensitivity, _ = self.forecasts
        return with_moves(self.model, self.item, moves, mean, variance, sensitivity)

    def _drift_loss(self) -> float:
        misfit = np.sum((self.rating - self._uncalibrated().mean) ** 2) + 1e-12
        return float(
            len(self.item) * np.log(misfit) + np.log(self.model.item_drift / _USUAL_DRIFT) ** 2
        )

"""Validation: whether a new model may serve, and its figures on the held-out tail."""

import numpy as np

from app.model import records
from app.model.arrays import Floats
from app.model.log import Log
from app.model.ratings.calibration import Z_90
from app.model.ratings.filter import filter_log, prior_states
from app.model.ratings.holdout import Holdout
from app.model.ratings.parameters import RatingModel
from app.model.version import Model

# A model is refused only if its RMSE is a tenth worse, by three standard errors.
_TOLERANCE = 1.1
_STANDARD_ERRORS = 3.0
_MIN_RATINGS = 30
_COMPARED_EVENTS = 100_000


class NotFiniteError(ArithmeticError):
    pass


def check_finite(model: Model) -> None:
    for name, values in records.leaves(model):
        # Bounds and time constants are infinite where there are none.
        may_be_infinite = values.ndim == 0 or name.endswith("bias_times_us")
        if np.any(np.isnan(values) if may_be_infinite else ~np.isfinite(values)):
            raise NotFiniteError(f"the new model is not finite in {name}")


def validation_figures(holdout: Holdout) -> dict[str, float]:
    errors, sd = holdout.errors()
    return {
        "ratings": len(errors),
        "rmse": _rms(errors),
        "baseline_rmse": _rms(_errors_of_the_mean(holdout)),
        "coverage_90": float(np.mean(np.abs(errors) <= Z_90 * sd)),
    }


def objection(new: Model, holdout: Holdout | None, active: Model | None, log: Log) -> str | None:
    """Why the new model fails validation, or None. Only ratings are judged, not the lists."""
    found = holdout and _clearly_worse(
        holdout.errors()[0], _errors_of_the_mean(holdout), "the mean rating"
    )
    return found or (_worse_than_active(new.ratings, active, log) if active else None)


def _errors_of_the_mean(holdout: Holdout) -> Floats:
    return -holdout.model.scale.sd * holdout.rating


def _worse_than_active(new: RatingModel, active: Model, log: Log) -> str | None:
    """Compare on the ratings dated after the newest event that the active model was trained on.

    The new model has seen them, so if it still loses, something has gone wrong.
    """
    log = log.rated().sample(_COMPARED_EVENTS)
    unseen = log.events.time_us > active.statistics.newest_us
    if not (new.is_trained and active.ratings.is_trained and unseen.any()):
        return None
    truth = new.scale.clip(log.events.rating[unseen])

    def errors(model: RatingModel) -> Floats:
        forecasts = filter_log(model, log, prior_states(model, log.user_count))
        return model.scale.restore(forecasts.mean[unseen]) - truth

    return _clearly_worse(errors(new), errors(active.ratings), "the active model")


def _clearly_worse(errors: Floats, rival: Floats, name: str) -> str | None:
    """An objection, if `errors` exceed `rival` by more than the tolerance and than chance."""
    excess = errors**2 - (_TOLERANCE * rival) ** 2
    count = len(excess)
    if count < _MIN_RATINGS or excess.mean() <= _STANDARD_ERRORS * excess.std() / np.sqrt(count):
        return None
    return (
        f"the new model is clearly worse than {name}: RMSE {_rms(errors):.4g} against "
        f"{_rms(rival):.4g} on {count} recent ratings"
    )


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))

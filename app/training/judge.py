"""Whether a new model may serve."""

import numpy as np

from app.model import records
from app.model.arrays import Floats
from app.model.log import Log
from app.model.ratings.filter import filter_log, prior_beliefs
from app.model.ratings.holdout import Z_90, Holdout
from app.model.ratings.parameters import RatingModel
from app.model.version import Model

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
    errors, baseline, sd = _holdout_errors(holdout)
    return {
        "ratings": len(errors),
        "rmse": _rms(errors),
        "baseline_rmse": _rms(baseline),
        "coverage_90": float(np.mean(np.abs(errors) <= Z_90 * sd)),
    }


def objection(new: Model, holdout: Holdout | None, active: Model | None, log: Log) -> str | None:
    """Why the new model must not be published, if there is a reason."""
    found = _worse_than_the_mean(holdout) if holdout else None
    return found or (_worse_than_active(new.ratings, active, log) if active else None)


def _worse_than_the_mean(holdout: Holdout) -> str | None:
    errors, baseline, _ = _holdout_errors(holdout)
    return _clearly_worse(errors, baseline, "the mean rating")


def _worse_than_active(new: RatingModel, active: Model, log: Log) -> str | None:
    """On the ratings that have come since the active model was trained.

    The new model has seen them, so if it still loses, something has gone wrong.
    """
    log = log.rated().sample(_COMPARED_EVENTS)
    unseen = log.events.time_us > active.statistics.newest_us
    if not (new.is_trained and active.ratings.is_trained and unseen.any()):
        return None
    truth = new.scale.tame(log.events.rating[unseen])

    def errors(model: RatingModel) -> Floats:
        forecasts = filter_log(model, log, prior_beliefs(model, log.user_count))
        return model.scale.restore(forecasts.mean[unseen]) - truth

    return _clearly_worse(errors(new), errors(active.ratings), "the active model")


def _holdout_errors(holdout: Holdout) -> tuple[Floats, Floats, Floats]:
    scale, (rating, sd) = holdout.model.scale, holdout.served()
    truth = scale.mean + scale.sd * holdout.rating
    return rating - truth, scale.mean - truth, sd


def _clearly_worse(errors: Floats, rival: Floats, name: str) -> str | None:
    """By a margin that matters, and that chance does not explain."""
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

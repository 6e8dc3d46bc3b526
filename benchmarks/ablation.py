"""What each part of the rating model is worth: trained whole, and replayed with the part off."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from app.evaluation.compare import read_split
from app.evaluation.protocol import time_of
from app.evaluation.served import Served, scratch_service
from app.files.options import ReadOptions
from app.model.log import Events, Log
from app.model.ratings.calibration import Z_90, Calibration
from app.model.ratings.filter import filter_log, prior_states
from app.model.ratings.holdout import Holdout
from app.model.ratings.parameters import RatingModel
from app.settings import Settings


def _dynamics(model: RatingModel, **changes: np.ndarray) -> RatingModel:
    return replace(model, dynamics=replace(model.dynamics, **changes))


def _items(model: RatingModel, **changes: np.ndarray) -> RatingModel:
    return replace(model, items=model.items._replace(**changes))


_UNTRACKED = "item biases between retrains"
WITHOUT: dict[str, Callable[[RatingModel], RatingModel]] = {
    "nothing": lambda m: m,
    "taste": lambda m: _items(m, means=m.items.means * (np.arange(m.factors + 1) == m.factors)),
    "taste's drift": lambda m: _dynamics(
        m, transition=np.eye(m.factors), process_noise=0 * m.dynamics.process_noise
    ),
    "the biases that fade": lambda m: _dynamics(
        m, bias_times_us=np.full_like(m.dynamics.bias_times_us, np.inf)
    ),
    "item uncertainty": lambda m: _items(m, variances=0 * m.items.variances),
    _UNTRACKED: lambda m: m,
    "a noise level per user": lambda m: replace(m, noise=m.noise._replace(level_prior=np.inf)),
    "the robust update": lambda m: replace(m, noise=m.noise._replace(tail_dof=np.inf)),
    "the calibration": lambda m: replace(m, calibration=Calibration()),
}


def measure(file: Path) -> list[str]:
    settings = Settings.model_construct()
    data = read_split(file, ReadOptions(), settings, lambda stage, share: None)
    events = [*data.history, *(event for visit in data.visits for event in visit)]
    with scratch_service(settings) as service:
        Served(service).train(data.history)
        trained, numbers = service.serving.model.ratings, dict(service.serving.item_index.numbers)
    columns = Events.of(
        np.array([numbers.setdefault(event.item_id, len(numbers) + 1) for event in events]),
        np.array([time_of(event) for event in events]),
        np.array([event.rating for event in events], float),
        np.array([event.weight for event in events]),
    )
    log = Log.from_columns(np.array([event.user_id for event in events]), columns)
    cells = []
    for name, change in WITHOUT.items():
        model = change(trained)
        forecasts = filter_log(model, log, prior_states(model, log.user_count))
        tail = Holdout.of(model, log, forecasts, log.events.time_us >= time_of(data.visits[0][0]))
        if name == _UNTRACKED:
            tail = replace(tail, precision=0 * tail.precision, weighted=0 * tail.weighted)
        errors, sd = tail.errors()
        cells.append(f"{np.sqrt(np.mean(errors**2)):.4f} | {np.mean(abs(errors) <= Z_90 * sd):.1%}")
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="logs with ratings")
    files = parser.parse_args().files
    print("| without |", *(f"{file.parent.name} | 90% covers |" for file in files))
    print("|---" * (1 + 2 * len(files)) + "|")
    for row in zip(WITHOUT, *map(measure, files), strict=True):
        print("|", " | ".join(row), "|")

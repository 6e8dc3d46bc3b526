"""What each part of the rating model is worth: trained whole, and replayed with the part off."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from app.model.ratings.calibration import Z_90, Calibration
from app.model.ratings.parameters import RatingModel
from benchmarks.ratings import offline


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
    replay, cells = offline.trained(offline.read(file)), []
    for name, change in WITHOUT.items():
        tail = replay.run(change(replay.model))
        if name == _UNTRACKED:
            tail = replace(tail, series=tail.series._replace(ratings=0 * tail.series.ratings))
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

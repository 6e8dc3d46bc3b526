"""How well the levels' probabilities are calibrated, with the Gaussian and the probit update."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from app.evaluation import protocol
from app.model.histogram import Histogram
from app.model.ratings.holdout import Holdout
from app.model.ratings.probit import Probit
from benchmarks.ratings import offline

_BINS = 10


def as_thumbs(data: protocol.Split) -> protocol.Split:
    """Up for the ratings above the history's mean, and down for the rest."""
    mean = np.mean(data.ratings)
    return protocol.split(e._replace(rating=float((e.rating or 0) > mean)) for e in data.events())


def calibration_error(holdout: Holdout) -> float:
    """For each level, sort the ratings into ten equal bins by its probability. This is the mean
    distance between a bin's probability and its frequency, over the bins and the levels."""
    levels = holdout.model.levels
    assert levels is not None
    probability = levels.probabilities(*holdout.served())
    misses = probability - np.eye(len(levels.values))[levels.nearest(holdout.truth)]
    in_order = np.take_along_axis(misses, probability.argsort(axis=0), axis=0)
    return float(np.mean([np.abs(part.mean(axis=0)) for part in np.array_split(in_order, _BINS)]))


def measure(data: protocol.Split) -> str:
    replay = offline.trained(data)
    served, (values, counts) = replay.run(), np.unique(data.ratings, return_counts=True)
    levels = Histogram(values, counts.astype(float)).unfitted_levels()
    blind = -np.log(counts / counts.sum())[levels.nearest(served.truth)].mean()
    updates = (
        replace(replay.model, probit=p) for p in (None, Probit.of(values, levels.thresholds))
    )
    refitted = (replay.run(model).calibrated().with_levels(levels) for model in updates)
    figures = [calibration_error(served), served.log_losses().mean(), blind]
    figures += [holdout.log_losses().mean() for holdout in refitted]
    return " | ".join(
        ["probit" if replay.model.probit else "Gaussian", *map("{:.4f}".format, figures)]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        "python -m benchmarks.ratings.probabilities", description=__doc__
    )
    parser.add_argument("files", nargs="+", type=Path, help="the first is also turned into thumbs")
    logs = {file.parent.name: offline.read(file) for file in parser.parse_args().files}
    logs["thumbs"] = as_thumbs(next(iter(logs.values())))
    print("| log | served | calibration error | log loss | by shares alone | Gaussian | probit |")
    print("|---" * 7 + "|")
    for name, data in logs.items():
        print(f"| {name} | {measure(data)} |", flush=True)

"""Replays real logs through driftrec and its peers, and prints a table for each log.

A peer is shown at the best of its settings, chosen in hindsight. driftrec has its defaults.
SASRec takes part if SASREC_PYTHON names the interpreter of an environment made from sasrec.txt.
"""

import argparse
import shutil
import sys
from collections.abc import Callable, Iterator
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from app.domain.values import DAY_US
from app.evaluation.baselines import RunningMean, Trending
from app.evaluation.compare import HALF_LIVES_DAYS, read_split
from app.evaluation.protocol import Figures, Split, replay
from app.evaluation.served import Served, scratch_service
from app.files.options import ReadOptions
from app.settings import Settings
from benchmarks.peers.lists import SASREC_PYTHON, Ease, ImplicitAls, OwnFrequency, SasRec
from benchmarks.peers.ratings import RiverBiasedMf, SurpriseSvd
from benchmarks.real_logs import DOWNLOADS, EVENT_FILES, find_logs

PEERS: dict[str, list[partial[Any]]] = {
    "mean": [partial(RunningMean)],
    "surprise": [
        partial(SurpriseSvd, factors=factors, penalty=penalty)
        for factors, penalty in ((100, 0.02), (20, 0.02), (20, 0.1))
    ],
    "river": [
        partial(RiverBiasedMf, bias_rate=bias_rate, factor_rate=factor_rate)
        for bias_rate in (0.025, 0.04, 0.06)
        for factor_rate in (0.01, 0.05)
    ],
    "popular": [partial(Trending, inf)],
    "trending": [partial(Trending, days * DAY_US) for days in HALF_LIVES_DAYS],
    "als": [
        partial(ImplicitAls, factors=factors, penalty=penalty, confidence=confidence)
        for factors, penalty, confidence in ((16, 10, 3), (64, 30, 3), (64, 100, 10))
    ],
    "ease": [
        partial(Ease, penalty=penalty, latest=latest)
        for penalty in (100, 1000)
        for latest in (3, 10, 100)
    ],
    "sasrec": [partial(SasRec, factors=64, length=50, epochs=15)],
    "own-frequency": [partial(OwnFrequency, days * DAY_US) for days in HALF_LIVES_DAYS],
}
_NEED_RATINGS, _NEED_REPEATS = {"mean", "surprise", "river"}, {"own-frequency"}
_HEAD = "| system | setting | RMSE | 90% covers | nDCG@10 | recall@10 | catalogue |\n|" + "---|" * 7
_FORMATS = (".4f", ".1%", ".4f", ".4f", ".1%")


def table(data: Split, names: list[str], note: Callable[[str], None]) -> Iterator[str]:
    """`note` is told of every setting that is tried."""
    yield _HEAD
    for name in names:
        if name == "driftrec":
            with scratch_service(Settings.model_construct()) as service:
                yield _row(name, "defaults", replay(Served(service), data))
        elif name not in (_NEED_RATINGS if data.repeat else _NEED_REPEATS):
            trials = []
            for make in PEERS[name]:
                figures = replay(make(), data)
                note(row := _row(name, _setting(make), figures))
                trials.append((-(figures.ndcg or 0) if figures.rmse is None else figures.rmse, row))
            yield min(trials)[1]


def _setting(make: partial[Any]) -> str:
    named = [f"{name.replace('_', ' ')} {value:g}" for name, value in make.keywords.items()]
    return ", ".join([f"half-life {us / DAY_US:g} days" for us in make.args if us < inf] + named)


def _row(name: str, setting: str, figures: Figures) -> str:
    pairs = zip(figures, _FORMATS, strict=True)
    cells = ("" if value is None else format(value, spec) for value, spec in pairs)
    return f"| {' | '.join([name, setting, *cells])} |"


def main() -> None:
    systems = [*PEERS, "driftrec"]
    usual = [name for name in systems if name != "sasrec" or SASREC_PYTHON]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=find_logs() or DOWNLOADS)
    parser.add_argument("--data", nargs="+", choices=EVENT_FILES, default=list(EVENT_FILES))
    parser.add_argument("--systems", nargs="+", choices=systems, default=usual)
    options = parser.parse_args()
    if "sasrec" in options.systems and not shutil.which(SASREC_PYTHON):
        parser.error("set SASREC_PYTHON to the python of an environment made from sasrec.txt")
    paths = {name: options.folder / name / EVENT_FILES[name] for name in options.data}
    if missing := [str(path) for path in paths.values() if not path.is_file()]:
        parser.error(f"not found: {', '.join(missing)}; `make data` downloads them")
    try:
        for name, path in paths.items():
            data = read_split(path, ReadOptions(), Settings.model_construct(), lambda *_: None)
            with threadpool_limits(1):
                rows = list(table(data, options.systems, partial(print, "tried", file=sys.stderr)))
            print(f"### {name}\n", *rows, "", sep="\n", flush=True)
    except ModuleNotFoundError as error:
        sys.exit(f'error: {error.name} comes with pip install ".[bench]"')


if __name__ == "__main__":
    main()

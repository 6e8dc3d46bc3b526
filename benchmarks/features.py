"""What each group of features is worth to lists.

The service trains once on a log's history. The weights are then fitted again without each group in
turn, and every set of weights is scored on the same replay, so the differences are paired.
"""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from unittest.mock import patch

import numpy as np

from app.evaluation import protocol
from app.evaluation.compare import read_catalogue, read_split, with_targets
from app.evaluation.served import Catalogue, Served, scratch_service
from app.files.options import ReadOptions
from app.model.features.registry import FEATURES, GROUPS
from app.model.ranking import fit
from app.model.ranking.scoring import FeatureMatrix
from app.model.ranking.weights import Weights
from app.model.reranking.top import top
from app.service.core import Service
from app.service.lists.options import ListOptions
from app.service.lists.viewer import user_viewer
from app.settings import Settings

WHOLE = "nothing"
LEFT_OUT = {WHOLE: []} | {
    group.compute.__module__.rpartition(".")[2]: [FEATURES.index(f) for f in group.features]
    for group in GROUPS
}


class Ablated(Served):
    """Offers the service's own list, and keeps the list of every other set of weights."""

    def __init__(self, service: Service, catalogue: Catalogue | None) -> None:
        super().__init__(service, catalogue=catalogue)
        self.weights: dict[str, Weights] = {}
        self.lists: dict[str, list[list[str]]] = defaultdict(list)

    def train(self, history: list[protocol.Event]) -> None:
        with patch.object(fit, "fit_choices", wraps=fit.fit_choices) as fitted:
            super().train(history)
        choices, emphasis = fitted.call_args.args
        for name, rows in LEFT_OUT.items():
            features = choices.features.copy()
            features[:, rows] = 0
            weights, _ = fit.fit_choices(choices._replace(features=features), emphasis)
            matrix = weights.matrix.copy()
            matrix[:, rows] = 0
            self.weights[name] = Weights.of(matrix, weights.average_shares)

    def predict(self, user_id: str, item_ids: list[str], at_us: int) -> None:
        return None

    def offer(self, user_id: str, at_us: int, *, repeat: bool) -> Sequence[str]:
        who = user_viewer(self._service, user_id, ListOptions(at_us=at_us, repeat=repeat))
        context, ids = who.context(repeat=repeat), who.serving.item_index.ids
        matrix = FeatureMatrix(context)
        for name, weights in self.weights.items():
            scores = matrix.scores(weights.of_user(context))[: len(ids)]
            scores[who.seen] = -np.inf
            best, _ = top(scores, protocol.LIST_LENGTH, ids)
            self.lists[name].append([ids[item] for item in best])
        return self.lists[WHOLE][-1]


def measure(data: protocol.Split, catalogue: Catalogue | None) -> list[str]:
    """A cell for each of `LEFT_OUT`: nDCG@10, and then its changes with their standard errors."""
    with scratch_service(Settings.load()) as service:
        system = Ablated(service, catalogue)
        with patch.object(protocol, "ndcg", wraps=protocol.ndcg) as scored:
            protocol.replay(system, data)
    hits = [call.args[1] for call in scored.call_args_list]
    whole, *others = (np.array(list(map(protocol.ndcg, system.lists[n], hits))) for n in LEFT_OUT)
    changes = [other - whole for other in others]
    return [f"{whole.mean():.4f}"] + [
        f"{change.mean():+.4f} ± {change.std() / len(change) ** 0.5:.4f}" if change.any() else ""
        for change in changes
    ]


def _read(path: Path, discovery: bool) -> tuple[protocol.Split, Catalogue | None]:
    def quiet(stage: str, share: float) -> None:
        pass

    data, items = read_split(path, ReadOptions(), Settings.load(), quiet), path.parent / "items.csv"
    catalogue = read_catalogue(items, False, quiet) if items.exists() else None
    return with_targets(data, [], discovery=discovery), catalogue


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.features", description=__doc__)
    logs = {"nargs": "*", "type": Path, "metavar": "FILE", "default": []}
    parser.add_argument("files", **logs, help="logs; an items.csv beside one is its catalogue")
    parser.add_argument("--discovery", **logs, help="logs on which only new items count")
    options = parser.parse_args()
    jobs = [(file, False) for file in options.files] + [(file, True) for file in options.discovery]
    columns = [measure(*_read(*job)) for job in jobs]
    print("| without |", *(f"{file.parent.name} |" for file, _ in jobs))
    print("|---" * (1 + len(jobs)) + "|")
    for row in zip(LEFT_OUT, *columns, strict=True):
        print("|", " | ".join(row), "|")

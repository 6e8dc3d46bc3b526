"""Peers that make lists. Each follows the user's every event, and breaks ties by popularity."""

import json
import os
import subprocess
import weakref
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import linalg, sparse

from app.domain.events import Event
from app.evaluation.baselines import Trending
from app.evaluation.protocol import LIST_LENGTH, Visit
from app.model.arrays import Array
from app.model.reranking.top import top

_EASE_ITEMS = 6000
SASREC_PYTHON = os.environ.get("SASREC_PYTHON", "")
"""The interpreter of an environment that has what `sasrec.txt` lists."""


class OwnFrequency(Trending):
    """What this user has taken most often, and among equals what is trending."""

    def offer(self, user_id: str, at_us: int, *, repeat: bool) -> Sequence[str]:
        trend = self._counts[: len(self._ids)]
        own = np.bincount(np.array(self._seen[user_id], np.int64), minlength=len(trend))
        scores = own + trend / (2 * trend.max())
        return [self._ids[item] for item in top(scores, LIST_LENGTH, self._ids)[0]]


class _Personal(ABC):
    """Items are numbered from the history's most popular down, and later ones as they come."""

    def __init__(self) -> None:
        self._ids: list[str] = []
        self._numbers: dict[str, int] = {}
        self._taken: defaultdict[str, list[int]] = defaultdict(list)

    def train(self, history: list[Event]) -> None:
        self._ids = [item_id for item_id, _ in Counter(e.item_id for e in history).most_common()]
        self._numbers = {item_id: number for number, item_id in enumerate(self._ids)}
        self.tell(history)

    def tell(self, visit: Visit) -> None:
        for event in visit:
            item = self._numbers.setdefault(event.item_id, len(self._ids))
            if item == len(self._ids):
                self._ids.append(event.item_id)
            self._taken[event.user_id].append(item)

    def predict(self, user_id: str, item_ids: list[str], at_us: int) -> None:
        return None

    def offer(self, user_id: str, at_us: int, *, repeat: bool) -> Sequence[str]:
        taken = self._taken[user_id]
        scores = -1e-9 * np.arange(len(self._ids))
        own = self._scores(taken)
        scores[: len(own)] += own
        if not repeat:
            scores[taken] = -np.inf
        return [self._ids[item] for item in top(scores, LIST_LENGTH, self._ids)[0]]

    @abstractmethod
    def _scores(self, taken: list[int]) -> Array:
        """Of the first so many items, for a user who took these, in this order."""


def _who_took_what(users: Sequence[list[int]], items: int) -> "sparse.csr_matrix[np.float32]":
    """(users, items) Ones and zeros."""
    rows = [sorted({item for item in taken if item < items}) for taken in users]
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.array([item for row in rows for item in row], np.int32)
    ones = np.ones(len(columns), np.float32)
    return sparse.csr_matrix((ones, columns, starts), shape=(len(rows), items))


class Ease(_Personal):
    """Steck's ridge regression of each item on the others, applied to the user's latest items.

    It inverts a dense matrix, so it knows only the most popular items.
    """

    def __init__(self, *, penalty: float, latest: int) -> None:
        super().__init__()
        self._penalty, self._latest = penalty, latest

    def train(self, history: list[Event]) -> None:
        super().train(history)
        took = _who_took_what(list(self._taken.values()), min(len(self._ids), _EASE_ITEMS))
        gram = (took.T @ took).toarray()
        np.fill_diagonal(gram, gram.diagonal() + self._penalty)
        inverse = linalg.inv(gram, overwrite_a=True)
        self._weights = np.ascontiguousarray(-inverse / inverse.diagonal())
        np.fill_diagonal(self._weights, 0)

    def _scores(self, taken: list[int]) -> Array:
        known = [item for item in dict.fromkeys(reversed(taken)) if item < len(self._weights)]
        return np.asarray(self._weights[known[: self._latest]].sum(axis=0))


class ImplicitAls(_Personal):
    """Items are fitted once. The user is solved again for each list."""

    def __init__(self, *, factors: int, penalty: float, confidence: float) -> None:
        from implicit.cpu.als import AlternatingLeastSquares
        from threadpoolctl import threadpool_limits

        super().__init__()
        with threadpool_limits(1):  # or it warns
            self._model = AlternatingLeastSquares(
                factors, penalty, alpha=confidence, num_threads=1, random_state=0
            )

    def train(self, history: list[Event]) -> None:
        super().train(history)
        took = _who_took_what(list(self._taken.values()), len(self._ids))
        self._model.fit(took, show_progress=False)

    def _scores(self, taken: list[int]) -> Array:
        items = self._model.item_factors
        user = self._model.recalculate_user(0, _who_took_what([taken], len(items)))
        return np.asarray(items @ user)


class SasRec(_Personal):
    """RecTools' transformer, in another process. It is trained once, with the full softmax."""

    def __init__(self, *, factors: int, length: int, epochs: int) -> None:
        super().__init__()
        self._settings = {"factors": factors, "length": length, "epochs": epochs}
        command = [SASREC_PYTHON, "-I", str(Path(__file__).with_name("sasrec_worker.py"))]
        worker = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert worker.stdin
        assert worker.stdout
        self._requests, self._answers = worker.stdin, worker.stdout
        weakref.finalize(self, worker.communicate)  # it ends when its input does

    def train(self, history: list[Event]) -> None:
        super().train(history)
        self._answer_bytes = np.float32().nbytes * len(self._ids)
        self._send({"histories": list(self._taken.values()), **self._settings})

    def _scores(self, taken: list[int]) -> Array:
        self._send(taken)
        answer = self._answers.read(self._answer_bytes)
        if len(answer) < self._answer_bytes:
            raise ChildProcessError("SASRec's process has ended")
        return np.frombuffer(answer, np.float32)

    def _send(self, request: object) -> None:
        self._requests.write(json.dumps(request).encode() + b"\n")
        self._requests.flush()

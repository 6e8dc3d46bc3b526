"""What the filter adds, on held-out events, to counts that cost next to nothing.

Two logits predict the items that users take up for the first time. One weighs popularity,
trends, co-occurrence and its low-rank form; the other weighs the filter's scores too.
"""

import numpy as np
import scipy.optimize
import scipy.sparse

from app.model.arrays import Floats, Floats32, Ints, Mask
from app.model.interest.batches import Batch, Examples
from app.model.interest.gradient import Forward
from app.model.interest.reference import normalised
from app.model.interest.weights import Weights
from app.model.log import Log

TARGETS, TARGETS_A_BATCH, NEGATIVES = 2000, 250, 100
TREND_SHARES = (0.01, 0.1)
"""A trend counts an item among this share of the log's events, just before the target."""
CLOSENESS = 0.8 ** np.arange(10, dtype=np.float32)
"""What it counts for that two items were 1, 2, ... events apart."""
MEMORY = 0.97 ** np.arange(100, dtype=np.float32)
"""The same, for a user's lasting taste."""
RANK = 24


class Holdout:
    """A sample of the events that are not `early`, each with its negatives."""

    def __init__(
        self, log: Log, marks: Ints, values: Floats, early: Mask, rng: np.random.Generator
    ) -> None:
        items = log.events.item
        counts = np.bincount(items[early], minlength=items.max() + 1)
        known = counts[items] > 0
        examples = Examples(log.where(known), marks[known], values[known], len(counts))
        counter = _Counter(examples, early[known], rng)
        targets = np.flatnonzero(~early[known] & ~examples.is_repeat & (examples.values > 0))
        # The filter can add nothing for an item that it has never seen.
        unknown = int(np.count_nonzero(values[~known]))
        self._known_share = len(targets) / max(1, len(targets) + unknown)
        targets = rng.permutation(targets)[:TARGETS]

        self._batches, margins = [], []
        for first in range(0, len(targets), TARGETS_A_BATCH):
            part = targets[first : first + TARGETS_A_BATCH]
            batch = examples.batch_of(part, part + 1, NEGATIVES, rng)
            self._batches.append(batch)
            rivals = np.tile(batch.negatives, (len(part), 1))
            own = counter.features(part, np.column_stack([batch.targets, rivals]))
            margins.append((own[:, 1:] - own[:, :1])[batch.allowed])
        self._logit = _Logit(self._batches, np.vstack(margins)) if margins else None

    def gain(self, weights: Weights) -> float:
        """How far these weights' scores lower the log loss, in nats a target."""
        if self._logit is None:
            return 0.0
        margins = []
        for batch in self._batches:
            forward = Forward(weights, batch)
            biases = weights.biases[batch.negatives, 0] - weights.biases[batch.targets]
            own = np.sum(forward.queries * forward.positives, axis=1, keepdims=True)
            products = forward.queries @ forward.negatives.T - own
            margins.append(np.stack([products, biases], axis=-1)[batch.allowed])
        return self._known_share * self._logit.gain(np.vstack(margins))


class _Counter:
    """Popularity and co-occurrence among the early events, and trends up to each target."""

    def __init__(self, examples: Examples, early: Mask, rng: np.random.Generator) -> None:
        self._examples, items, size = examples, examples.items, len(examples.items)
        self._counts = np.bincount(items[early], minlength=len(examples.counts))
        self._earlier_events = np.sort(examples.times_us).searchsorted(examples.times_us)
        self._sightings = np.sort(items * size + self._earlier_events)

        events = np.flatnonzero(early)
        taken = scipy.sparse.csr_array(
            (np.ones(len(events), np.float32), items[events], np.arange(len(events) + 1)),
            (len(events), len(self._counts)),
        )
        follows = taken.T.tocsr() @ self._recent_items(events, events, CLOSENESS)
        norms = scipy.sparse.diags_array((self._counts + np.float32(2)) ** -0.5, dtype=np.float32)
        self._closeness = (norms @ (follows.T + follows / 2) @ norms).tocsr()

        # Subspace iteration finds the leading eigenvectors well enough.
        vectors = rng.standard_normal((len(self._counts), RANK), np.float32)
        for _ in range(4):
            vectors = np.linalg.qr(self._closeness @ (self._closeness.T @ vectors)).Q
        self._embeddings = normalised(1000 * (self._closeness @ vectors))

    def features(self, targets: Ints, items: Ints) -> Floats32:
        """(targets, items, features) for a row of items a target."""
        size, now = len(self._sightings), self._earlier_events[targets, None]
        until = self._sightings.searchsorted(items * size + now)
        trends = [
            until - self._sightings.searchsorted(items * size + (now - int(share * size)).clip(0))
            for share in TREND_SHARES
        ]
        ends = self._examples.visit_starts[targets]
        recent, lasting = (self._recent_items(targets, ends, by) for by in (CLOSENESS, MEMORY))
        columns, places = np.unique(items, return_inverse=True)
        closeness = np.take_along_axis((recent @ self._closeness[:, columns]).toarray(), places, 1)
        counted = np.log1p([self._counts[items], *trends, 10 * closeness, 300 * closeness])
        similarities = [
            np.einsum("tid,td->ti", self._embeddings[items], normalised(past @ self._embeddings))
            for past in (recent, lasting)
        ]
        # Some users keep to popular items, and a user with no past takes what most do.
        popularity = np.log1p(self._counts)
        usual = np.average(popularity, weights=self._counts)
        mainstream = lasting @ (popularity - usual) / (lasting.sum(axis=1) + 1)
        is_new = ends == self._examples.user_starts[targets]
        matches = [trait[:, None] * counted[0] for trait in (mainstream, is_new)]
        features = [*counted, *np.divide(similarities, RANK), *matches]
        return np.stack(features, axis=-1, dtype=np.float32)

    def _recent_items(self, events: Ints, ends: Ints, by: Floats32) -> scipy.sparse.csr_array:
        """(events, items) Each event's user's items before its end, weighted by how far back."""
        sizes = np.minimum(ends - self._examples.user_starts[events], len(by))
        back = np.arange(len(by), dtype=np.int32)
        exists = back < sizes[:, None]
        items = self._examples.items.astype(np.int32)[
            (ends.astype(np.int32)[:, None] - 1 - back)[exists]
        ]
        return scipy.sparse.csr_array(
            (np.broadcast_to(by, exists.shape)[exists], items, np.append(0, sizes.cumsum())),
            (len(events), len(self._counts)),
        )


class _Logit:
    """The best logit of the batches' targets.

    `margins` has a row for each allowed negative: its features less those of its target.
    """

    def __init__(self, batches: list[Batch], margins: Floats32) -> None:
        sizes = np.concatenate([batch.allowed.sum(axis=1) for batch in batches])
        values = np.concatenate([batch.values for batch in batches])
        self._owners, self._shares = np.repeat(np.arange(len(sizes)), sizes), values / values.sum()
        self._corrections = np.concatenate(
            [batch.corrections[batch.allowed.nonzero()[1]] for batch in batches]
        )
        self._margins = margins
        self._loss, self._coefficients = self._fit(margins, np.zeros(margins.shape[1]))

    def gain(self, more: Floats32) -> float:
        """How far the margins of more features lower the loss."""
        start = np.append(self._coefficients, np.zeros(more.shape[1]))
        return self._loss - self._fit(np.hstack([self._margins, more]), start)[0]

    def _fit(self, margins: Floats32, start: Floats) -> tuple[float, Floats]:
        features = np.asfortranarray(margins, np.float64)

        def loss(coefficients: Floats) -> tuple[float, Floats]:
            odds = np.exp(np.minimum(features @ coefficients + self._corrections, 200))
            totals = 1 + np.bincount(self._owners, odds, len(self._shares))
            slopes = odds * (self._shares / totals)[self._owners]
            return float(self._shares @ np.log(totals)), slopes @ features

        best = scipy.optimize.minimize(loss, start, jac=True, tol=3e-3)
        return float(best.fun), best.x

"""TF-IDF vectors of the catalogue, with an inverted index that follows changes."""

from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Array, Floats32, Ints, Ints32, Mask, with_room
from app.model.compiled import inlined, kernel
from app.model.content.terms import WIDTH, ItemTerms

QUERY_TERMS = 64
"""A query keeps its heaviest terms. The rest are common, and would cost most of the time."""
_ALWAYS_REBUILT, _STALE_SHARE = 2000, 0.02
"""The index is built anew at every change up to this many items, and then at this share."""
_NORM_PRIOR = 1.0
"""Added to a vector's squared length, so that terms which all items share stay near zero."""
_SCANNED = 1000
"""How many of a term's items `closest` looks at."""


class Postings(NamedTuple):
    """For each term, the items that had it when the index was built."""

    vocabulary: Array
    starts: Ints
    items: Ints32
    weights: Floats32
    documents: int

    def idf(self, terms: Array) -> Floats32:
        at = np.searchsorted(self.vocabulary, terms).clip(max=len(self.vocabulary) - 1)
        frequency = np.where(self.vocabulary[at] == terms, self.starts[at + 1] - self.starts[at], 1)
        return np.log((self.documents + 1) / (frequency + 0.5), dtype=np.float32)


class Vectors(NamedTuple):
    """One moment of the index. An item past the end of these arrays has no content."""

    terms: Array
    weights: Floats32
    """(items, WIDTH) A row's length is just under 1."""
    postings: Postings
    stale: Ints
    """The items that have changed since the postings were built."""

    @classmethod
    def build(cls, given: ItemTerms) -> Self:
        rows, columns = np.nonzero(given.terms)
        order = np.argsort(given.terms[rows, columns], kind="stable")
        rows, columns = rows[order], columns[order]
        vocabulary, starts, frequency = np.unique(
            given.terms[rows, columns], return_index=True, return_counts=True
        )
        documents = int(np.count_nonzero(given.terms[:, 0]))
        idf = np.zeros(given.terms.shape, np.float32)
        idf[rows, columns] = np.repeat(np.log((documents + 1) / (frequency + 0.5)), frequency)
        weights, starts = _tf_idf(given.counts, idf), np.append(starts, len(rows))
        postings = Postings(
            vocabulary, starts, rows.astype(np.int32), weights[rows, columns], documents
        )
        return cls(given.terms, weights, postings, np.zeros(0, np.int64))

    def query(self, items: Ints, shares: Floats32) -> "Query":
        """Sums of these items' vectors. `shares` is (items, sums)."""
        return Query(self, *_sum_vectors(self.terms, self.weights, items, shares))

    def closest(self, items: Ints, among: Mask, count: int) -> tuple[Ints32, Floats32]:
        """(items, count) each: the most similar of `among`, and their cosines or zero."""
        return _closest(self.terms, self.weights, self.postings, items, among, count)


class Query(NamedTuple):
    """A few vectors in the space of terms. Their products with the items' are feature values."""

    vectors: Vectors
    terms: Array
    """In order."""
    weights: Floats32
    """(terms, vectors)"""

    def at(self, items: Ints) -> Floats32:
        return _products(self.vectors.terms, self.vectors.weights, self.terms, self.weights, items)

    def add_to(self, scores: Floats32, weights: Floats32) -> None:
        stale = self.vectors.stale[self.vectors.stale < len(scores)]
        before = scores[stale]
        _scatter(self.vectors.postings, self.terms, self.weights @ weights, scores)
        if len(stale):
            scores[stale] = before + weights @ self.at(stale)

    def rarer_than(self, items: int) -> "Query":
        """Without the terms that so many items have."""
        vocabulary, starts = self.vectors.postings[:2]
        first, after = (vocabulary.searchsorted(self.terms, side) for side in ("left", "right"))
        is_rare = starts[after] - starts[first] < items
        return Query(self.vectors, self.terms[is_rare], self.weights[is_rare])


class ContentIndex:
    """Changes need a lock. Readers take `vectors` once."""

    def __init__(self, given: ItemTerms) -> None:
        self._given = ItemTerms(given.terms.copy(), given.counts.copy())
        self.vectors = Vectors.build(self._given)

    def put(self, items: Ints, new: ItemTerms) -> Ints:
        """Returns the items whose vectors have changed."""
        rows = int(items.max(initial=0)) + 1
        self._given = given = ItemTerms._make(with_room(part, rows) for part in self._given)
        differs = ((given.terms[items] != new.terms) | (given.counts[items] != new.counts)).any(1)
        items = items.compress(differs)
        if not len(items):
            return items
        given.terms[items], given.counts[items] = new.terms[differs], new.counts[differs]
        old = self.vectors
        stale, size = np.union1d(old.stale, items), old.postings.documents
        if size <= _ALWAYS_REBUILT or len(stale) > _STALE_SHARE * size:
            self.vectors = Vectors.build(given)
            return np.union1d(np.flatnonzero(given.terms[:, 0]), items)
        weights = with_room(old.weights, len(given.terms))
        weights[items] = _tf_idf(given.counts[items], old.postings.idf(given.terms[items]))
        self.vectors = Vectors(given.terms, weights, old.postings, stale)
        return items


def _tf_idf(counts: Array, idf: Floats32) -> Floats32:
    weights = counts * idf
    weights /= np.sqrt(np.square(weights).sum(axis=1, keepdims=True) + _NORM_PRIOR)
    return np.asarray(weights, np.float32)


@inlined
def _find(ordered: Array, term: int) -> int:
    """Its place, or -1."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < term else (low, middle)
    return low if low < len(ordered) and ordered[low] == term else -1


def _sum_vectors(
    terms: Array, weights: Floats32, items: Ints, shares: Floats32
) -> tuple[Array, Floats32]:
    found, sums, sizes = _sum_by_term(terms, weights, items, shares)
    kept = np.argpartition(-sizes, QUERY_TERMS)[:QUERY_TERMS] if len(found) > QUERY_TERMS else None
    order = np.argsort(found) if kept is None else kept[np.argsort(found[kept])]
    return found[order], sums[order]


@kernel
def _sum_by_term(
    terms: Array, weights: Floats32, items: Ints, shares: Floats32
) -> tuple[Array, Floats32, Floats32]:
    """The distinct terms, their sums, and the total of each term's sums."""
    room = len(items) * WIDTH
    found, sizes = np.empty(room, np.uint32), np.zeros(room, np.float32)
    sums = np.zeros((room, shares.shape[1]), np.float32)
    table, count = np.zeros(2 * room + 1, np.int32), 0  # open addressing; 0 is an empty place
    for k, item in enumerate(items):
        for w in range(WIDTH if item < len(weights) else 0):
            term = terms[item, w]
            if not term:
                break
            at = np.int64(term) % len(table)
            while table[at] and found[table[at] - 1] != term:
                at = (at + 1) % len(table)
            if not table[at]:
                found[count], table[at] = term, count + 1
                count += 1
            for c in range(shares.shape[1]):
                sums[table[at] - 1, c] += shares[k, c] * weights[item, w]
                sizes[table[at] - 1] += shares[k, c] * weights[item, w]
    return found[:count], sums[:count], sizes[:count]


@kernel
def _products(
    terms: Array, weights: Floats32, query_terms: Array, query_weights: Floats32, items: Ints
) -> Floats32:
    products = np.zeros((query_weights.shape[1], len(items)), np.float32)
    for n, item in enumerate(items):
        for w in range(WIDTH if item < len(weights) else 0):
            if not terms[item, w]:
                break
            at = _find(query_terms, terms[item, w])
            if at >= 0:
                for c in range(query_weights.shape[1]):
                    products[c, n] += query_weights[at, c] * weights[item, w]
    return products


@kernel
def _scatter(postings: Postings, terms: Array, weights: Floats32, scores: Floats32) -> None:
    for k in range(len(terms)):
        at = _find(postings.vocabulary, terms[k])
        if at >= 0:
            for n in range(np.uint64(postings.starts[at]), np.uint64(postings.starts[at + 1])):
                item = np.uint32(postings.items[n])
                if item < len(scores):
                    scores[item] += weights[k] * postings.weights[n]


@kernel
def _closest(
    terms: Array, weights: Floats32, postings: Postings, items: Ints, among: Mask, count: int
) -> tuple[Ints32, Floats32]:
    best = np.zeros((len(items), count), np.int32)
    cosines = np.zeros((len(items), count), np.float32)
    sums, met = np.zeros(len(among), np.float32), np.empty(WIDTH * _SCANNED, np.int32)
    for row, item in enumerate(items):
        found = 0
        for w in range(WIDTH if item < len(weights) else 0):
            at = _find(postings.vocabulary, terms[item, w])
            if at >= 0:
                start = postings.starts[at]
                for n in range(start, min(postings.starts[at + 1], start + _SCANNED)):
                    other = postings.items[n]
                    if other < len(among) and among[other]:
                        met[found] = other
                        found += sums[other] == 0
                        sums[other] += weights[item, w] * postings.weights[n]
        for other in met[:found]:
            place, cosine, sums[other] = count, sums[other], 0
            while place and cosines[row, place - 1] < cosine:  # an insertion sort
                place -= 1
                if place + 1 < count:
                    best[row, place + 1] = best[row, place]
                    cosines[row, place + 1] = cosines[row, place]
            if place < count:
                best[row, place], cosines[row, place] = other, cosine
    return best, cosines

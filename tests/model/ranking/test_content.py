"""The content index against dense TF-IDF matrices."""

import numpy as np
import pytest

from app.model.content.donors import DONORS, Donors
from app.model.content.index import ContentIndex, Vectors
from app.model.content.terms import ItemTerms

VOCABULARY = 60


def random_terms(count, random):
    found = ItemTerms.blank(count)
    for row in range(count):
        size = random.integers(0, 7)
        found.terms[row, :size] = 1 + random.choice(VOCABULARY, size, replace=False)
        found.counts[row, :size] = random.integers(1, 5, size)
    return found


def dense_vectors(given, counted=None):
    """Frequencies are those of `counted`, by default the same items."""

    def table(items):
        counts = np.zeros((len(items.terms), VOCABULARY + 1))
        np.put_along_axis(counts, items.terms.astype(int), items.counts, axis=1)
        return counts

    has = table(counted or given) > 0
    vectors = table(given) * np.log((has.any(axis=1).sum() + 1) / (has.sum(axis=0) + 0.5))
    return vectors / np.sqrt(np.square(vectors).sum(axis=1, keepdims=True) + 1)


def assert_queries_match(vectors, dense, random):
    items, shares = random.choice(len(dense), 5), random.random((5, 2), np.float32)
    query, expected = vectors.query(items, shares), shares.T @ dense[items] @ dense.T
    np.testing.assert_allclose(query.at(np.arange(len(dense))), expected, atol=1e-5)
    scores = np.ones(len(dense), np.float32)
    query.add_to(scores, np.array([2, -1], np.float32))
    np.testing.assert_allclose(scores, 1 + [2, -1] @ expected, atol=1e-5)


def test_a_query_gives_the_cosines_of_tf_idf_vectors():
    given = random_terms(80, random := np.random.default_rng(0))
    assert_queries_match(Vectors.build(given), dense_vectors(given), random)


@pytest.mark.parametrize(("size", "is_rebuilt"), [(80, True), (3000, False)])
def test_changed_and_new_items_are_found_at_once(size, is_rebuilt):
    random = np.random.default_rng(1)
    before, news = random_terms(size, random), random_terms(4, random)
    index, changed = ContentIndex(before), np.array([3, 7, size, size + 1])
    index.put(changed, news)
    after = ItemTerms._make(np.pad(part, ((0, 2), (0, 0))) for part in before)
    after.terms[changed], after.counts[changed] = news
    dense = dense_vectors(after, None if is_rebuilt else before)
    assert_queries_match(index.vectors, dense, random)


def test_donors_are_the_closest_learned_items():
    given = random_terms(200, np.random.default_rng(2))
    dense, is_learned = dense_vectors(given), np.arange(200) < 150
    found = Donors.find(Vectors.build(given), np.arange(150, 200), is_learned)
    assert found.items.tolist() == [item for item in range(150, 200) if given.terms[item, 0]]
    cosines = dense[found.items] @ dense[is_learned].T
    best = -np.sort(-cosines, axis=1)[:, :DONORS]
    np.testing.assert_allclose(found.shares, best**2 / (best**2).sum(1, keepdims=True), atol=1e-5)
    chosen = np.take_along_axis(cosines, found.donors, axis=1)
    np.testing.assert_allclose(chosen[best > 0], best[best > 0], atol=1e-5)

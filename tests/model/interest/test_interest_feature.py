"""What the ranker reads of the filter, above all for items that are newer than the model."""

from dataclasses import replace

import numpy as np
import pytest

from app.model.content.terms import ItemTerms
from app.model.features.registry import FEATURES
from app.model.interest import reference
from app.model.interest.weights import initial_weights, to_model
from app.model.ranking.scoring import FeatureMatrix
from tests.model.ranking.worlds import END_US, ITEMS, Served, events, ranker_of, two_groups

ROWS = [[f.name for f in FEATURES].index(name) for name in ("interest", "interest_bias")]
HISTORY = events([3, 5, 7], [1_000_000, 2_000_000, 3_000_000])


@pytest.fixture
def served():
    ranker, counts = ranker_of(two_groups), np.bincount(two_groups().events.item)
    model = to_model(initial_weights(counts, 8, np.random.default_rng(0)), counts, 0)
    served = Served(replace(ranker, items=ranker.items._replace(interest=model)), two_groups())
    served.items.grow(ITEMS + 2)
    return served


def features(served):
    return FeatureMatrix(served.context(HISTORY)).at(np.arange(ITEMS + 1))[ROWS]


def test_the_features_are_the_two_parts_of_the_filters_score(served):
    model = served.ranker.items.interest
    *_, last = reference.filtered(model, HISTORY, np.zeros(HISTORY.size, np.int64))
    query = reference.query(model, last.means, END_US - HISTORY.time_us[-1])
    expected = [model.embeddings @ query, model.biases]
    np.testing.assert_allclose(features(served)[:, :ITEMS], expected, atol=1e-5)


def test_a_new_item_has_the_bias_of_the_rarest(served):
    _, biases = features(served)
    assert biases[ITEMS] == biases[:ITEMS].min()


def test_a_new_item_scores_like_the_item_that_it_reads_like(served):
    content = ItemTerms.blank(3)
    content.terms[:, 0], content.counts[:, 0] = [11, 22, 11], 4
    served.items.set_content(np.array([10, 20, ITEMS]), content)
    found = features(served)
    np.testing.assert_allclose(found[:, ITEMS], found[:, 10], atol=1e-5)
    assert found[0, ITEMS] != 0

import numpy as np

from app.model.log import Events, Log
from app.model.ranking.baskets import measure_small_baskets


def test_an_item_that_is_bought_alone_scores_above_those_that_fill_baskets():
    # Each of ten users buys item 0 alone, and later the items 1 to 4 together.
    user, item = np.divmod(np.arange(50), 5)
    log = Log.from_columns(user, Events.of(item, np.sign(item), np.full(50, np.nan), np.ones(50)))
    alone, together = 10 * 1 / 0.6, 10 * 0.5 / 0.6
    expected = np.log([(alone + 10) / 20, *[(together + 10) / 20] * 4, 1])
    np.testing.assert_allclose(measure_small_baskets(log, 6), expected, rtol=1e-6)

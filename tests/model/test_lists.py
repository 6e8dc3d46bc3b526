import numpy as np
import pytest

from app.model.histogram import Histogram, RunningScale
from app.model.reranking.top import top


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_top_equals_a_full_sort(dtype):
    random = np.random.default_rng(0)
    for size, count, levels in [
        (0, 3, 2),
        (5, 9, 2),
        (300, 10, 4),
        (9000, 4, 3),
        (9000, 3, 9999),
    ]:
        for share_out in (0, 0.5, 0.999):
            scores = random.integers(levels, size=size).astype(dtype) / 8
            scores[random.random(size) < share_out] = -np.inf
            ids = [str(n) for n in random.permutation(size)]
            wanted = sorted(np.flatnonzero(scores > -np.inf), key=lambda n: (-scores[n], ids[n]))
            assert top(scores, count, ids)[0].tolist() == wanted[:count]


def test_the_running_scale_follows_additions_and_removals_but_not_an_absurd_rating():
    ratings = np.random.default_rng(0).integers(1, 6, 9000).astype(float)
    running = RunningScale(Histogram.of(ratings[:50], np.ones(50)))
    running.add(np.append(ratings[50:], [1e6, np.nan]), np.ones(8952))
    running.add(ratings[:4000], -np.ones(4000))
    assert running.count == 5001
    rest = ratings[4000:]
    assert running.scale == pytest.approx((rest.mean(), rest.std(), 1, 5), abs=0.005)

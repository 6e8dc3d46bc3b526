import numpy as np
import pytest

from app.model.interest.parameters import GAP_BINS, MARKS, InterestModel, Readout


@pytest.fixture
def model():
    """Random parameters for 20 items, of which item 0 had no events."""
    rng = np.random.default_rng(0)
    items, dimensions, filters, hidden = 20, 12, 3, 5

    def normal(*shape):
        return rng.normal(size=shape).astype(np.float32)

    width = dimensions + 2 * hidden
    return InterestModel(
        embeddings=normal(items, dimensions),
        biases=normal(items),
        known=np.arange(items) > 0,
        mark_embeddings=normal(MARKS, dimensions),
        process_noise=np.exp(normal(GAP_BINS, filters) - 4).cumsum(axis=0),
        observation_noise=np.exp(normal(MARKS, filters)),
        readout=Readout(
            normal(filters * dimensions, width), normal(GAP_BINS, width), normal(hidden, dimensions)
        ),
        axes=np.linalg.qr(normal(dimensions, 4))[0].T,
    )

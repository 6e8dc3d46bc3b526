"""A plain filter that pictures a user's taste where no interest filter was learned."""

import numpy as np

from app.model.arrays import Floats32
from app.model.interest.parameters import GAP_EDGES_US, MARKS, PRIOR_VARIANCE, InterestModel
from app.model.interest.weights import AXES
from app.model.scales import MIN_LIKING, Scales

_SAMPLE = 2000
"""About this many items are enough to find the principal axes."""


def random_walk(embeddings: Floats32, scales: Scales) -> InterestModel:
    """One filter over the principal axes of the items' SVD embeddings, for a log on which the
    interest filter is not trained. It has no readout, and is untrained if no two items differ.

    Its noises are set, not learned: an event is as noisy as the prior is wide, a dislike far
    noisier, and a taste drifts by the prior's variance over the span of the log.
    """
    known = np.asarray(embeddings.any(axis=1))
    items = np.flatnonzero(known)
    sample = embeddings[items[:: 1 + len(items) // _SAMPLE]]
    if not len(sample) or np.allclose(sample, sample[0], atol=1e-4):
        return InterestModel.none()
    axes = np.linalg.eigh(np.cov(sample.T)).eigenvectors[:, ::-1][:, :AXES].astype(np.float32)

    span_us = 4 * scales.half_lives_us[-1]
    usual_gaps_us = np.append(GAP_EDGES_US[0] / 2, 2 * GAP_EDGES_US)
    drift = PRIOR_VARIANCE * np.minimum(usual_gaps_us / span_us, 1)
    noise = np.full(MARKS, PRIOR_VARIANCE)
    noise[np.flatnonzero(scales.types.values < 0)] /= MIN_LIKING
    return InterestModel.none()._replace(
        embeddings=embeddings @ axes - sample.mean(axis=0) @ axes,
        known=known,
        mark_embeddings=np.zeros((MARKS, axes.shape[1]), np.float32),
        process_noise=drift[:, None].astype(np.float32),
        observation_noise=noise[:, None].astype(np.float32),
        axes=np.eye(axes.shape[1], dtype=np.float32),
    )

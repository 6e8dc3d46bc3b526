import numpy as np
import scipy.optimize
from scipy.special import log_softmax

from app.model.features.registry import FEATURES
from app.model.ranking import top_refit
from app.model.ranking.choices import ABSENT, Choices
from app.model.ranking.logit import Gaussian, fit_weights
from app.model.ranking.segments import SEGMENTS

FLOORS, CEILINGS = np.array([(feature.floor, feature.ceiling) for feature in FEATURES]).T


def drawn_choices(count, width):
    """From true weights of which several lie under their floors."""
    random = np.random.default_rng(0)
    features = random.normal(0, 0.5, (count, len(FLOORS), width)).astype(np.float32)
    log_count = random.uniform(0, 1, (count, width)).astype(np.float32)
    shares = random.dirichlet(np.ones(len(SEGMENTS)), count)
    scores = random.normal(0, 0.5, len(FLOORS)) @ features + log_count
    chosen = np.eye(width, dtype=np.float32)[
        np.argmax(scores + random.gumbel(size=scores.shape), 1)
    ]
    return Choices(
        features, log_count, chosen, shares, random.uniform(0.2, 1, count), np.ones(count)
    )


def plain_objective(flat, choices, prior):
    scores = np.einsum(
        "cf,cfn->cn", choices.shares @ flat.reshape(len(SEGMENTS), -1), choices.features
    )
    logs, away = log_softmax(scores + choices.log_count, axis=1), flat - prior.mean.ravel()
    errors = (np.exp(logs) - choices.chosen) * choices.importance[:, None]
    gradient = choices.shares.T @ np.einsum("cfn,cn->cf", choices.features, errors)
    value = away @ prior.precision @ away / 2 - choices.importance @ (logs * choices.chosen).sum(1)
    return value, gradient.ravel() + prior.precision @ away


def test_weights_and_curvature_match_a_general_optimiser():
    choices, prior = drawn_choices(400, 12), Gaussian.prior()
    found = fit_weights(choices, prior)
    best = scipy.optimize.minimize(
        plain_objective,
        prior.mean.ravel(),
        (choices, prior),
        "L-BFGS-B",
        jac=True,
        bounds=scipy.optimize.Bounds(
            np.tile(FLOORS, len(SEGMENTS)), np.tile(CEILINGS, len(SEGMENTS))
        ),
        tol=1e-12,
    )
    assert (found.mean == FLOORS).any()
    np.testing.assert_allclose(found.mean.ravel(), best.x, atol=2e-3)
    slopes = scipy.optimize.approx_fprime(best.x, lambda x: plain_objective(x, choices, prior)[1])
    np.testing.assert_allclose(found.precision, slopes, atol=0.05)


def test_without_choices_the_weights_are_the_prior():
    prior = Gaussian.prior()
    found = fit_weights(drawn_choices(0, 12), prior)
    np.testing.assert_allclose(found.mean, prior.mean, atol=1e-9)


def test_the_top_holds_the_best_items_and_only_the_hits_among_them():
    choices = drawn_choices(3, 100)
    choices.features[:], choices.log_count[:], choices.chosen[:] = -np.arange(100), 0, 0
    choices.log_count[1] = np.log(7)  # five of these stand for the whole top
    choices.chosen[[0, 0, 1, 2], [3, 60, 4, 60]] = 0.5, 0.5, 1, 1
    choices.liked_count[0] = 2
    found = top_refit.top_choices(choices, Gaussian.prior().mean, top_refit.EMPHASIS)
    assert (found.log_count > ABSENT).sum(axis=1).tolist() == [top_refit.TOP, 5]
    np.testing.assert_array_equal(found.chosen, np.eye(found.chosen.shape[1])[[3, 4]])
    gains = np.array([1 / (1 + 1 / np.log2(3)), 1])
    np.testing.assert_allclose(
        found.importance, top_refit.EMPHASIS * choices.importance[:2] * gains
    )

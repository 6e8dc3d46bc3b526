import numpy as np
import pytest
import scipy.optimize
from scipy.special import log_softmax

from app.model.ranking import head
from app.model.ranking.candidates import ABSENT
from app.model.ranking.logit import Belief, Choices, fit_weights
from app.model.ranking.signals import CEILINGS, DEFAULTS, FLOORS, SITUATIONS


def drawn_choices(count, width):
    """From true weights of which several lie under their floors."""
    random = np.random.default_rng(0)
    signals = random.normal(0, 0.5, (count, len(DEFAULTS), width)).astype(np.float32)
    log_count = random.uniform(0, 1, (count, width)).astype(np.float32)
    situation = random.dirichlet(np.ones(len(SITUATIONS)), count)
    scores = random.normal(0, 0.5, len(DEFAULTS)) @ signals + log_count
    chosen = np.eye(width, dtype=np.float32)[
        np.argmax(scores + random.gumbel(size=scores.shape), 1)
    ]
    return Choices(signals, log_count, chosen, situation, random.uniform(0.2, 1, count))


def plain_objective(flat, choices, prior):
    scores = np.einsum("cf,cfn->cn", choices.situation @ flat.reshape(5, -1), choices.signals)
    logs, away = log_softmax(scores + choices.log_count, axis=1), flat - prior.weights.ravel()
    errors = (np.exp(logs) - choices.chosen) * choices.importance[:, None]
    gradient = choices.situation.T @ np.einsum("cfn,cn->cf", choices.signals, errors)
    value = away @ prior.precision @ away / 2 - choices.importance @ (logs * choices.chosen).sum(1)
    return value, gradient.ravel() + prior.precision @ away


@pytest.mark.parametrize("start_above", [0, 3])
def test_weights_and_curvature_match_a_general_optimiser(start_above):
    choices, prior = drawn_choices(400, 12), Belief.prior()
    found = fit_weights(choices, prior, np.minimum(prior.weights + start_above, CEILINGS))
    best = scipy.optimize.minimize(
        plain_objective,
        prior.weights.ravel(),
        (choices, prior),
        "L-BFGS-B",
        jac=True,
        bounds=scipy.optimize.Bounds(np.tile(FLOORS, 5), np.tile(CEILINGS, 5)),
        tol=1e-12,
    )
    assert (found.weights == FLOORS).any()
    np.testing.assert_allclose(found.weights.ravel(), best.x, atol=2e-3)
    slopes = scipy.optimize.approx_fprime(best.x, lambda x: plain_objective(x, choices, prior)[1])
    np.testing.assert_allclose(found.precision, slopes, atol=0.05)


def test_without_choices_the_weights_are_the_prior():
    prior = Belief.prior()
    found = fit_weights(drawn_choices(0, 12), prior, np.minimum(prior.weights + 1, CEILINGS))
    np.testing.assert_allclose(found.weights, prior.weights, atol=1e-9)


def test_the_head_holds_the_best_items_and_only_the_hits_among_them():
    choices = drawn_choices(3, 100)
    choices.signals[:], choices.log_count[:], choices.chosen[:] = -np.arange(100), 0, 0
    choices.log_count[1] = np.log(7)  # five of these stand for the whole head
    choices.chosen[[0, 0, 1, 2], [3, 60, 4, 60]] = 0.5, 0.5, 1, 1
    found = head.head_of(choices, Belief.prior().weights, np.array([2, 1, 1]))
    assert (found.log_count > ABSENT).sum(axis=1).tolist() == [head.HEAD, 5]
    np.testing.assert_array_equal(found.chosen, np.eye(found.chosen.shape[1])[[3, 4]])
    gains = np.array([1 / (1 + 1 / np.log2(3)), 1])
    np.testing.assert_allclose(found.importance, head.EMPHASIS * choices.importance[:2] * gains)

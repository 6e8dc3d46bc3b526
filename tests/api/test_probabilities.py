import numpy as np
import pytest

from tests.logs import DAY, START, event


def probabilities(api, user_id="ann", item_id="a"):
    body = {"pairs": [{"user_id": user_id, "item_id": item_id}], "probabilities": True}
    found = api.call("POST", "/v1/predictions", body)["predictions"][0]["probabilities"]
    return found and {level["rating"]: level["probability"] for level in found}


def test_they_follow_the_logs_levels_from_the_first_rating(local):
    assert probabilities(local) is None
    local.rate("bo", "a", 0.1)
    assert probabilities(local) == {0.1: 1}
    local.tell(event(f"u{n}", "a", n) for n in range(1, 21))
    assert list(probabilities(local)) == [0.1, *range(1, 21)]
    assert sum(probabilities(local).values()) == pytest.approx(1)
    assert "probabilities" not in local.predict("ann", "a")
    local.rate("cy", "a", 21)
    assert probabilities(local) is None
    local.call("DELETE", "/v1/users/bo")
    assert list(probabilities(local)) == [*range(1, 22)]


def test_a_trained_model_tells_the_camps_apart(trained):
    liked, disliked = (probabilities(trained, "red0", item) for item in ("r1", "b1"))
    assert list(liked) == [1, 1.5, 2, 4, 4.5, 5]
    assert liked[4] + liked[4.5] + liked[5] > 0.8 > 0.2 > disliked[4] + disliked[4.5] + disliked[5]


def test_one_absurd_rating_leaves_the_other_levels_as_they_were(trained):
    before = probabilities(trained, "red0", "r1")
    trained.rate("typist", "other", 1e6, START + 30 * DAY)
    assert trained.retrain(fresh=True)["status"] == "succeeded"
    assert probabilities(trained, "red0", "r1") == pytest.approx(before | {1e6: 0}, abs=0.1)


def test_where_ratings_crowd_the_top_a_generous_user_is_all_but_sure_to_give_it(local):
    rng = np.random.default_rng(0)
    user, item = np.divmod(rng.choice(200 * 60, 6000, replace=False), 60)
    latent = rng.normal(5, 1.5, 200)[user] + rng.normal(0, 1, 60)[item] + rng.normal(0, 0.4, 6000)
    rows = zip(
        user, item, np.clip(latent.round(), 1, 5), rng.integers(30 * DAY, size=6000), strict=True
    )
    local.tell(event(f"u{u}", f"i{i}", float(r), START + int(t)) for u, i, r, t in rows)
    assert local.retrain()["status"] == "succeeded"
    generous = f"u{np.argmax(np.bincount(user, latent) / np.bincount(user))}"
    assert probabilities(local, generous, "i0")[5] > 0.9

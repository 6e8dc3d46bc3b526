"""The interest filter within a whole training run."""

import numpy as np
import pytest

from app.model.interest import fit
from app.training import ranking, trainer
from tests.logs import START, event


@pytest.fixture
def site(start, sqlite_url, monkeypatch):
    """A small log, treated as one on which the filter takes long."""
    monkeypatch.setattr(fit, "FEWEST_TARGETS", 100)
    monkeypatch.setattr(ranking, "_LONG_S", 0)
    api = start(sqlite_url)
    api.tell(random_events(range(40)))
    return api


def random_events(users):
    rng = np.random.default_rng(0)
    return [
        event(user, int(item), None, START + 60 * n)
        for user in users
        for n, item in enumerate(rng.choice(30, 10, replace=False))
    ]


def models_of(api):
    """Oldest first."""
    return api.read("admin", "models")["models"][::-1]


def test_only_a_new_installation_gets_a_model_before_the_filter_is_trained(site, monkeypatch):
    monkeypatch.setattr(fit, "PILOT_GAIN", -np.inf)
    monkeypatch.setattr(fit, "USEFUL_GAIN", -np.inf)
    served = set()

    def watch(job):
        if job.stage == "interest" and not served:
            site.call("GET", "/health/ready")
            served.add(site.read("users", 0, "recommendations")["model_version"])

    job = trainer.retrain(site.service, watch=watch)
    assert served == {1}
    assert (job.status, job.model_version) == ("succeeded", 2)
    assert ["interest_gain" in model["validation"] for model in models_of(site)] == [False, True]
    assert site.retrain()["model_version"] == 3


def test_a_dropped_filter_costs_no_second_trial(site, monkeypatch):
    monkeypatch.setattr(fit, "PILOT_GAIN", np.inf)
    site.retrain()
    site.tell(random_events(range(40, 44)))
    site.retrain()
    _, first, second = models_of(site)
    assert "interest_gain" in first["validation"]
    assert "interest_gain" not in second["validation"]
    site.retrain(fresh=True)
    assert "interest_gain" in models_of(site)[-1]["validation"]

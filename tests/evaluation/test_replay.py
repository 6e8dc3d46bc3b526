import importlib.util
import math
import random
import sys

import pytest

from app.domain.events import Event
from app.domain.values import DAY_US, SECOND_US
from app.evaluation import protocol
from app.evaluation.baselines import RunningMean, Trending
from app.evaluation.served import Served, scratch_service
from tests.client import settings_for
from tests.logs import two_camps

EVENTS = [
    Event(e["user_id"], e["item_id"], e["rating"], e["timestamp"] // 43_200 * 43_200 * SECOND_US)
    for e in two_camps()
]


class Witness(Served):
    def __init__(self, service, **options):
        super().__init__(service, **options)
        self.answers = []

    def predict(self, user_id, item_ids, at_us):
        self.answers.append(forecasts := super().predict(user_id, item_ids, at_us))
        self.answers.append(super().offer(user_id, at_us, repeat=False))
        return forecasts


def answers(data):
    with scratch_service(settings_for("sqlite:///never-opened.db")) as service:
        protocol.replay(witness := Witness(service, retrain_every=60), data)
    return witness.answers


def test_changing_a_later_event_changes_no_earlier_prediction():
    data, at = protocol.split(EVENTS), 90
    changed = [event._replace(rating=6 - event.rating) for event in data.visits[at]]
    visits = [*data.visits[:at], changed, *data.visits[at + 1 :]]
    before, after = answers(data), answers(protocol.Split(data.history, visits, data.ratings))
    told = 2 * (at + 1)
    assert before[:told] == after[:told]
    assert before[told:] != after[told:]


def test_the_split_and_the_measure_are_those_of_the_acceptance_protocol(shared_data, monkeypatch):
    file = shared_data.parent / "acceptance" / "protocol.py"
    spec = importlib.util.spec_from_file_location("acceptance", file)
    monkeypatch.setitem(sys.modules, "acceptance", theirs := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(theirs)
    wanted, got = theirs.split([theirs.Event(*e[:5]) for e in EVENTS]), protocol.split(EVENTS)
    assert [e[:5] for e in got.history] == wanted.history
    assert [[e[:5] for e in visit] for visit in got.visits] == wanted.visits
    draw = random.Random(0)
    for size in range(1, 20):
        offered, hits = draw.sample(range(30), 10), set(draw.sample(range(30), size))
        assert protocol.ndcg(offered, hits) == pytest.approx(theirs.ndcg(offered, hits))


def test_the_baselines_on_a_log_that_can_be_checked_by_eye():
    history = [Event(f"u{n}", "old", 1 + n, 0) for n in range(3)] + [
        Event("u0", "new", 6, 9 * DAY_US)
    ]
    systems = mean, popular, trending = RunningMean(), Trending(math.inf), Trending(DAY_US)
    for system in systems:
        system.train(history)
    assert mean.predict("u9", ["x"], 0) == [pytest.approx((3.0, 3.5**0.5))]
    assert popular.offer("u9", 0, repeat=False) == ["old", "new"]
    assert trending.offer("u9", 0, repeat=False) == ["new", "old"]
    assert [popular.offer("u1", 0, repeat=r) for r in (False, True)] == [["new"], ["old", "new"]]

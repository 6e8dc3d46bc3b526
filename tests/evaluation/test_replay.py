import importlib.util
import math
import random
import sys

import pytest

from app.domain.events import Event
from app.domain.values import DAY_US, SECOND_US
from app.evaluation import protocol
from app.evaluation.baselines import RunningMean, Trending
from app.evaluation.compare import with_targets
from app.evaluation.served import Served, scratch_service
from app.service import catalogue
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


def test_the_split_and_the_measure_are_those_of_the_acceptance_protocol(acceptance, monkeypatch):
    file = acceptance / "protocol.py"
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


class Fixed(RunningMean):
    """Always offers a, then b."""

    def offer(self, user_id, at_us, *, repeat):
        self.repeat = repeat
        return ["a", "b"]


MIXED = protocol.Split(
    [Event("ann", "a", None, 0, "view"), Event("bo", "a", 2, 1), Event("cy", "a", 4, 1)],
    [
        [Event("ann", "a", None, 2, "buy")],
        [Event("ann", "b", None, 3, "view")],
        [Event("ann", "b", 5, 4, "review"), Event("ann", "c", 3, 4, "review")],
        [Event("bo", "b", None, 5, "view"), Event("bo", "b", 1, 5, "review")],
        [Event("cy", "c", None, 6, "view")],
    ],
    [2, 4],
)


@pytest.mark.parametrize(
    ("types", "discovery", "repeat", "recalls"),
    [
        ([], False, False, [1, 0, 0]),
        (["buy"], False, True, [1]),
        (["buy", "view"], False, True, [1, 1, 0]),
        (["buy", "view"], True, False, [1, 0]),
        (["review"], False, False, [0]),
    ],
)
def test_which_events_of_a_mixed_log_are_hits(types, discovery, repeat, recalls):
    figures = protocol.replay(system := Fixed(), with_targets(MIXED, types, discovery=discovery))
    assert (system.repeat, figures.recall) == (repeat, pytest.approx(sum(recalls) / len(recalls)))
    assert (figures.rmse is not None) == (types in ([], ["review"]))


def test_a_few_ratings_among_views_are_predicted_and_do_not_forbid_repeats():
    views = [Event("ann", "a", None, n, "view") for n in range(20)]
    data = protocol.split([Event("bo", "a", 4, 0), *views, Event("ann", "a", 5, 30)])
    figures = protocol.replay(system := Fixed(), data)
    assert (system.repeat, figures.recall, figures.rmse) == (True, 1, 1)


def test_a_held_out_pair_is_never_told():
    data = protocol.hold_out([event._replace(time_us=None) for event in EVENTS * 2], at_us=5)
    held = {event[:2] for visit in data.visits for event in visit}
    assert held.isdisjoint(event[:2] for event in data.history)
    protocol.replay(system := RunningMean(), data)
    assert system.predict("", [""], 0)[0][0] == pytest.approx(sum(data.ratings) / len(data.ratings))


def test_an_item_is_described_when_its_first_event_comes():
    with scratch_service(settings_for("sqlite:///never-opened.db")) as service:
        system = Served(service, catalogue={"a": {"title": "A"}, "b": {"title": "B"}})
        system.tell([Event("ann", "a", None, 0)])
        page = catalogue.page(service, limit=5, cursor=None, search="", category=None)
    assert [item["title"] for item in page["items"]] == ["A"]

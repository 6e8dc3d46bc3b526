"""Every method of both clients, and the buffer's promises, against `driftrec serve`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import driftrec_client
from driftrec_client import Client, DriftrecError, InvalidInputError, NotFoundError
from driftrec_client._routes import Routes
from tests.logs import START, two_camps
from tests.servers import serving

pytestmark = pytest.mark.processes

KEY = "the-admin-key-of-these-tests"
METHODS = {name for name in vars(Routes) if not name.startswith("_")}


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    keys = {"admin_key": KEY, "api_key": "the-api-key-of-these-tests"}
    with serving(cwd=tmp_path_factory.mktemp("server"), **keys) as server:
        with Client(server.url, KEY, trust_env=False, timeout=240) as client:
            client.record_events(two_camps())
            assert client.retrain(wait=True)["status"] == "succeeded"
        yield server.url


@pytest.fixture
def client(connect, url):
    with connect(url, KEY, timeout=240) as client:
        yield client


class Noting:
    """Notes which of a client's methods were called."""

    def __init__(self, client):
        self._client, self.called = client, set()

    def __getattr__(self, name):
        self.called.add(name)
        return getattr(self._client, name)


def ids(entries, field="item_id"):
    return [entry[field] for entry in entries]


def use_events_and_users(client, tmp_path):
    ann, visitor = "50% a/../é?", 81
    assert client.record_event(user_id=ann, item_id="r1", rating=5)["user_id"] == ann
    assert client.record_events([{"user_id": visitor, "item_id": "r2"}])["recorded"] == 1
    assert client.merge_users(ann, source_user_id=visitor)["moved"] == 1
    assert ids(client.list_history(ann, limit=1)) == ["r2", "r1"]
    assert client.get_trajectory(ann)["points"]
    client.erase_events(ann, "r2")
    assert client.get_user(ann)["event_count"] == 1
    client.erase_user(ann)
    reds = ids(client.list_users(q="red", limit=7), "user_id")
    assert reds == sorted(f"red{n}" for n in range(30))


def use_lists(client, tmp_path):
    assert ids(client.recommend_to_user("red0", k=2, rank_by="rating")["items"])[0][0] == "r"
    assert len(client.recommend_to_visitor(events=[{"item_id": "b1"}], k=4)["items"]) == 4
    ranked = client.rank_items("blue0", item_ids=["r1", "b1"], rank_by="rating")
    assert ids(ranked["items"]) == ["b1", "r1"]
    whole = ids(client.list_trending(k=100)["items"])
    pages = [ids(page["items"]) for page in client.pages("list_trending", k=7)]
    assert ([item for page in pages for item in page], len(pages[0])) == (whole, 7)
    assert "r1" not in ids(client.list_similar("r1")["items"])
    assert "r1" not in ids(client.list_together("r1")["items"])
    assert len(client.list_questions("newcomer", k=3)["items"]) == 3
    assert len(client.list_audience("r1", k=3)["users"]) == 3
    (prediction,) = client.predict_ratings(pairs=[{"user_id": "red0", "item_id": "r1"}])[
        "predictions"
    ]
    assert prediction["rating"] > 3


def use_the_catalogue(client, tmp_path):
    assert client.put_item("tea", title="Green tea")["title"] == "Green tea"
    assert client.put_items([{"item_id": "pot", "title": "Teapot"}])["created"] == 1
    assert client.patch_item("tea", boost=2)["title"] == "Green tea"
    assert client.get_item("tea")["boost"] == 2
    assert ids(client.list_items(q="tea", limit=1)) == ["pot", "tea"]
    client.delete_item("tea")
    client.delete_item("pot")


def use_training(client, tmp_path):
    job = client.retrain(wait=True)
    assert client.get_job(job["id"]) == client.list_jobs()["jobs"][0] == job
    version = client.list_models()["active_version"]
    assert client.get_model(version)["active"]
    assert client.activate_model(version)["version"] == version
    assert client.get_factors()["model_version"] == client.get_stats()["model_version"] == version
    assert client.get_activity()["days"]
    assert client.set_event_type("purchase", value=3)["value"] == 3
    assert "purchase" in ids(client.list_event_types()["event_types"], "type")
    assert client.check_live() == client.check_ready() == {"status": "ok"}
    assert "driftrec_database_up 1" in client.get_metrics()


def use_experiments(client, tmp_path):
    client.put_experiment("home", variants={"only": {"share": 1, "options": {"k": 2}}})
    shown = client.recommend_to_user("bo", experiment="home")
    assert client.record_shown(shown, placement="home")["recorded"] == 1
    assert client.record_impressions([{"user_id": "bo", "item_ids": ["x"]}])["recorded"] == 1
    client.record_event(user_id="bo", item_id=shown["items"][1]["item_id"])
    outcomes = client.get_outcomes()
    assert (outcomes["impressions"], outcomes["taken"]) == (2, 1)
    assert client.get_experiment("home")["results"]["only"]["taken"] == 1
    client.delete_experiment("home")
    assert client.list_experiments()["experiments"] == []
    client.erase_user("bo")


def use_files(client, tmp_path):
    file = tmp_path / "file"
    client.export_events(file, format="jsonl")
    assert client.import_events(file)["duplicate"] == client.get_stats()["events"]
    client.export_items(str(file))
    assert client.import_items(file)["unchanged"] == len(list(client.list_items()))
    file.write_text(f"user_id,timestamp,item_ids\nann,{START},r1|r2\n")
    assert client.import_impressions(file, dry_run=True)["rows"] == 1


def test_every_method_does_its_job(client, tmp_path):
    noting = Noting(client)
    for use in (
        use_events_and_users,
        use_lists,
        use_the_catalogue,
        use_training,
        use_experiments,
        use_files,
    ):
        use(noting, tmp_path)
    assert METHODS - noting.called == set()


def test_an_event_that_was_imported_is_not_stored_again(client, tmp_path):
    (file := tmp_path / "orders.csv").write_text(f"user,item,time\ncy,r1,{START}\n")
    client.import_events(file)
    assert client.record_event(user_id="cy", item_id="r1", timestamp=START)["status"] == "duplicate"


def test_errors_have_the_servers_words(client):
    with pytest.raises(InvalidInputError, match="filter: at position 1") as raised:
        client.list_trending(filter="price < 50")
    assert (raised.value.status, bool(raised.value.request_id)) == (422, True)
    with pytest.raises(InvalidInputError, match="colour: is not a known"):
        client.list_trending(colour="red")
    with pytest.raises(NotFoundError, match="nobody"):
        client.get_user("nobody")


def test_a_wrong_key_is_named_even_during_a_large_upload(connect, url, tmp_path):
    (file := tmp_path / "orders.csv").write_bytes(b"ann,tea\n" * 3_000_000)
    with connect(url, "wrong") as client, pytest.raises(DriftrecError, match="key is") as raised:
        client.import_events(file)
    assert raised.value.status == 401


EXITING = """
import os, sys
from driftrec_client import Buffer

buffer = Buffer(*sys.argv[1:], interval=600, trust_env=False, on_sent=lambda sent: print(len(sent)))
buffer.record_event(user_id="leaver", item_id="r1")
if os.fork():
    os.wait()
else:
    buffer.record_event(user_id="leaver", item_id="r2")
"""


def test_a_buffer_is_sent_at_exit_and_a_forked_child_sends_only_its_own(url):
    env = os.environ | {"PYTHONPATH": str(Path(driftrec_client.__file__).parents[1])}
    printed = subprocess.check_output(
        [sys.executable, "-c", EXITING, url, KEY], env=env, timeout=60
    )
    assert printed.split() == [b"1", b"1"]
    with Client(url, KEY, trust_env=False) as client:
        assert ids(client.list_history("leaver")) == ["r2", "r1"]

"""Every released version's database opens whole. `released.py` makes them."""

import gzip
import json

import pytest

from tests.logs import DAY, START, event
from tests.store.released import FOLDER, answers, open_release

RELEASES = sorted(path.name.removesuffix(".sqlite.gz") for path in FOLDER.glob("*.sqlite.gz"))


def unpack(release, kind):
    return gzip.decompress((FOLDER / f"{release}.{kind}.gz").read_bytes())


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def api(release, tmp_path):
    (tmp_path / "old.db").write_bytes(unpack(release, "sqlite"))
    with open_release(tmp_path / "old.db") as api:
        yield api


def assert_holds(found, noted, place="answers"):
    """A later version may add fields, write cursors otherwise, and round otherwise."""
    if isinstance(noted, dict):
        for name in noted.keys() - {"next_cursor", "list_id"}:
            assert_holds(found[name], noted[name], f"{place}.{name}")
    elif isinstance(noted, list):
        assert len(found) == len(noted), place
        for n, pair in enumerate(zip(found, noted, strict=True)):
            assert_holds(*pair, f"{place}[{n}]")
    elif isinstance(noted, float):
        assert found == pytest.approx(noted, rel=1e-4, abs=1e-5), place
    else:
        assert found == noted, place


def test_releases_are_kept_and_are_small():
    assert RELEASES
    assert max(path.stat().st_size for path in FOLDER.iterdir()) < 300_000


def test_it_gives_the_answers_that_it_gave_then(api, release):
    assert_holds(answers(api), json.loads(unpack(release, "json")))


def test_its_events_are_known_again_and_its_states_carry_on(api):
    history = api.read("users", "red0", "ratings")["ratings"]
    old = [
        event("red0", e["item_id"], e["rating"], e["timestamp"], type=e["type"]) for e in history
    ]
    assert api.tell(old)["duplicate"] == len(old) > 0
    api.tell([new := event("red0", "b7", 5, START + 35 * DAY)])
    api.tell(each | {"user_id": "twin"} for each in [*old, new])
    for name in ("mean", "covariance"):
        assert_holds(api.read("users", "red0")[name], api.read("users", "twin")[name])
    assert_holds(*(api.read("users", u, "recommendations")["items"] for u in ("red0", "twin")))


def test_its_models_can_be_rolled_back_to_and_trained_from(api):
    api.call("POST", "/v1/admin/models/1/activate")
    assert api.predict("red0", "r1")["rating"] > api.predict("red0", "b1")["rating"] + 1
    assert api.retrain()["model_version"] == 3
    assert api.read("admin", "models", 3)["warm_start"]


def test_it_opens_again_with_new_events_after_the_old(api, tmp_path):
    api.rate("red0", "b7", 5, START + 35 * DAY)
    with open_release(tmp_path / "old.db") as restarted:
        assert_holds(answers(restarted), answers(api))

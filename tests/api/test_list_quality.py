import pytest

from app.service.events import quality
from tests.logs import START, event, two_camps


def sampled(api):
    return api.read("admin", "stats")["list_quality"]


def test_the_rates_are_those_of_the_lists_just_before_each_event(trained, monkeypatch):
    monkeypatch.setattr(quality, "_BURST_S", 1e9)
    api, hits, trending_hits = trained, 0, 0
    assert sampled(api) == {"events": 0, "hit_rate": None, "trending_hit_rate": None}
    for n in range(20):
        user, unseen = f"red{n}", api.list_for(f"red{n}", k=30)
        trending = [item for item in api.list_for("nobody", k=30) if item in unseen]
        item = unseen[n % 14]
        hits, trending_hits = hits + (item in unseen[:10]), trending_hits + (item in trending[:10])
        api.rate(user, item, 4, event_id="once")
        api.rate(user, item, 4, event_id="once")  # a retry
        api.rate(user, item)  # not new to them
        api.rate(user, unseen[-1], 4, START)  # old
    assert hits != trending_hits
    assert sampled(api) == {
        "events": 20,
        "hit_rate": hits / 20,
        "trending_hit_rate": trending_hits / 20,
    }
    assert sum(hour["events"] for hour in api.read("admin", "activity")["list_quality"]) == 20
    assert f"driftrec_live_hit_rate {hits / 20}" in api.get("/metrics").text


@pytest.mark.parametrize(("burst_s", "events"), [(1e9, 12), (0, 1)])
def test_sampling_is_bounded_in_a_commit_and_in_time(local, monkeypatch, burst_s, events):
    monkeypatch.setattr(quality, "_BURST_S", burst_s)
    monkeypatch.setattr(quality, "_SHARE_OF_TIME", 1e-9)
    for user in "abc":
        local.tell(event(user, f"i{n}") for n in range(50))
    assert sampled(local)["events"] == events


@pytest.mark.parametrize("broken", ["user_viewer", "make_list"])
def test_a_fault_in_the_lists_loses_no_event(local, monkeypatch, caplog, broken):
    local.tell(two_camps(users=2))
    monkeypatch.setattr(quality, broken, lambda *_: 1 / 0)
    local.rate("ann", local.list_for("ann")[0])
    assert len(local.read("users", "ann", "ratings")["ratings"]) == 1
    assert "cannot sample" in caplog.text

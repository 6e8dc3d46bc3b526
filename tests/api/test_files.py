import gzip
import json

import pytest

from app.files.options import ReadOptions
from app.service.admin import transfer
from app.store import planner
from app.training import trainer
from tests.logs import START, event, two_camps
from tests.states import assert_same_state, assert_states_are_replays


def upload(api, content, route="import", **params):
    return api.post(f"/v1/admin/{route}", content=content, params=params)


def as_csv(events):
    rows = (",".join(str(value) for value in each.values()) for each in events)
    return "\n".join(["user,item,rating,time", *rows])


@pytest.mark.parametrize("format", ["csv", "jsonl"])
def test_export_then_import_gives_the_same_events(api, start, tmp_path, format):
    api.tell(
        [
            event("=1+1", "007", 0.1 + 0.2, START + 1e-6, type="@view", weight=2.5),
            event("'=1+1", 'a,"b"', None, START, event_id="-1"),
            event(" é ", "1e3", -3),
        ]
    )
    exported = api.get("/v1/admin/export", params={"format": format}).content
    assert b"\n=" not in exported
    other = start(f"sqlite:///{tmp_path / 'other.db'}")
    assert upload(other, exported).json()["recorded"] == 3
    assert other.get("/v1/admin/export", params={"format": format}).content == exported
    assert upload(api, gzip.compress(exported)).json()["duplicate"] == 3


def test_imported_users_have_the_states_of_posted_ones_before_and_after_the_sweep(trained):
    history = [e for e in two_camps(seed=1) if e["user_id"] == "red0"]
    trained.tell(e | {"user_id": "posted"} for e in history)
    trained.tell(e | {"user_id": "filed", "rating": 0} for e in history[:3])
    report = upload(trained, as_csv(e | {"user_id": "filed"} for e in history)).json()
    assert (report["recorded"], report["replaced"]) == (11, 3)
    assert_same_state(trained, "posted", "filed")
    list(trainer.chores(trained.service))
    assert_same_state(trained, "posted", "filed")
    assert_states_are_replays(trained.service)


def test_a_file_without_times_imports_once(api):
    content = "user,item,rating\nann,a,3\nann,a,3\nbo,a,4\n"
    assert upload(api, content).json()["recorded"] == 3
    assert upload(api, content).json()["duplicate"] == 3


def test_a_bad_line_stores_nothing_unless_it_may_be_skipped(api):
    content = as_csv([*two_camps(), event("ann", "a", "five", START)])
    assert "line 842" in upload(api, content).json()["detail"]
    dry = upload(api, content, skip_bad_lines=True, dry_run=True).json()
    assert (dry["rows"], dry["skipped"], dry["recorded"]) == (840, 1, 0)
    assert api.read("admin", "stats")["events"] == 0
    assert upload(api, content, skip_bad_lines=True).json()["recorded"] == 840


def test_an_interrupted_import_is_finished_by_running_it_again(api, tmp_path, monkeypatch):
    monkeypatch.setattr(transfer, "_CHUNK_EVENTS", 100)
    (file := tmp_path / "log.csv").write_text(as_csv(two_camps()))

    def interrupt(stage, share):
        if stage == "storing" and share > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        transfer.import_events(api.service, file, ReadOptions(), dry_run=False, progress=interrupt)
    report = upload(api, file.read_bytes()).json()
    assert (report["duplicate"], report["recorded"]) == (300, 540)
    assert_states_are_replays(api.service)


def test_progress_ends_with_the_report_or_the_cause(local):
    for content, last in {as_csv(two_camps()): "recorded", "user,item\n..,a": "detail"}.items():
        lines = list(map(json.loads, upload(local, content, progress=True).iter_lines()))
        assert last in lines[-1]
        assert all(line.keys() == {"stage", "share"} for line in lines[:-1])


def test_a_catalogue_file_sets_only_its_own_columns(api):
    api.call("PUT", "/v1/items/007", {"title": "Old", "boost": 3})
    report = upload(api, "id,title,genres\n007,New,a|b\n8,Eight,b\n", "import-items").json()
    assert (report["created"], report["updated"]) == (1, 1)
    item = api.read("items", "007")
    assert (item["title"], item["categories"], item["boost"]) == ("New", ["a", "b"], 3)


def test_a_form_upload_is_told_how_to_send_the_file(local):
    assert local.post("/v1/admin/import", files={"file": b"a,b"}).status_code == 415
    assert upload(local, "a,b", date_order="backwards").status_code == 422


def test_an_export_is_one_moment_though_users_are_merged_while_it_is_copied(api, monkeypatch):
    api.tell(event(user, "a", 3, START + n) for n, user in enumerate(["ann", "bo", "zoe"]))
    before = api.get("/v1/admin/export").content
    as_given = transfer.events.as_given

    def merge_after_the_first_user(tx, user_ids):
        if user_ids == ["bo"]:
            api.call("POST", "/v1/users/ann/merge", {"source_user_id": "zoe"})
        return as_given(tx, user_ids)

    monkeypatch.setattr(transfer, "_EXPORT_USERS", 1)
    monkeypatch.setattr(transfer.events, "as_given", merge_after_the_first_user)
    export = transfer.export_events(api.service, "csv")
    assert api.read("users", "ann")["event_count"] == 2
    monkeypatch.setattr(api.service.database, "_transaction", None)  # reading needs no database
    assert (export.records, b"".join(export.pieces)) == (3, before)
    monkeypatch.undo()


@pytest.mark.parametrize("format", ["csv", "jsonl"])
def test_export_then_import_gives_the_same_catalogue(api, start, tmp_path, format):
    dates = {"published_at": "2024-04-25T00:00:00Z", "available_until": "2031-01-01T00:00:00Z"}
    api.call("PUT", "/v1/items/007", {"title": "=1", "metadata": {"a": [1]}, "boost": 2} | dates)
    api.call("PUT", "/v1/items/b", {"categories": ["x|y"], "available": False})
    api.call("PUT", "/v1/items/gone", {})
    api.call("DELETE", "/v1/items/gone")
    exported = api.get("/v1/admin/export-items", params={"format": format})
    assert exported.headers["X-Item-Count"] == "2"
    other = start(f"sqlite:///{tmp_path / 'other.db'}")
    assert upload(other, exported.content, "import-items").json()["created"] == 2
    assert other.read("items") == api.read("items")
    api.call("PATCH", "/v1/items/007", {"metadata": {"extra": 1}})
    assert upload(api, exported.content, "import-items").json()["updated"] == 1
    assert other.read("items") == api.read("items")


def test_an_update_of_prices_or_stock_leaves_the_rest_alone(api):
    full = "id,name,tags,Published,In stock?,price,sale\na,Lamp,x,1,0,40,35\nb,Draft,x,-1,0,5,4\n"
    upload(api, full, "import-items")
    upload(api, "id,price,sale\na,45,\n", "import-items")
    lamp = api.read("items", "a")
    assert (lamp["title"], lamp["categories"], lamp["available"]) == ("Lamp", ["x"], False)
    assert lamp["metadata"] == {"Published": 1, "In stock?": 0, "price": 45}
    upload(api, "id,In stock?\na,1\nb,1\n", "import-items")
    assert [item["available"] for item in api.read("items")["items"]] == [True, False]


def test_metadata_that_would_grow_too_large_stores_nothing(local, monkeypatch):
    monkeypatch.setattr("app.files.items.read.CHUNK_ITEMS", 1)
    local.call("PUT", "/v1/items/a", {"metadata": {"plot": "x" * 10_000}})
    answer = upload(local, f"id,review\nb,good\na,{'y' * 10_000}\n", "import-items")
    assert (answer.status_code, "metadata of 'a'" in answer.json()["detail"]) == (422, True)
    assert len(local.read("items")["items"]) == 1


def test_options_that_repeat_or_are_numbers_pass_over_http(local):
    content = "user,item,type,rating\nann,a,shown,\nann,b,seen,\nann,c,rate,0\n"
    assert upload(local, content, exclude_type=["shown", "seen"], unrated=0).json()["rows"] == 1
    assert json.loads(local.get("/v1/admin/export?format=jsonl").text).get("rating") is None


def test_impressions_import_whole_and_once_and_match_those_that_were_posted(api):
    posted = {"user_id": "ann", "item_ids": ["b", "a"], "timestamp": START, "placement": "home"}
    assert api.post("/v1/impressions", json={"impressions": [posted]}).is_success
    content = f"user,time,placement,item,rank\nann,{START},home,a,2\nann,{START},home,b,1\n"
    content += f"bo,{START},,c,1\n"
    refused = upload(api, f"{content}bo,{START},,d,1\n", "import-impressions")
    assert "line 5" in refused.json()["detail"]
    assert upload(api, content, "import-impressions", dry_run=True).json()["rows"] == 2
    reports = [upload(api, content, "import-impressions").json() for _ in range(2)]
    assert [(each["recorded"], each["duplicate"]) for each in reports] == [(1, 1), (0, 2)]


def test_a_large_import_gives_postgres_its_statistics(start, postgres_url, monkeypatch):
    monkeypatch.setattr(planner, "_MANY_ROWS", 40)
    api = start(postgres_url)
    upload(api, as_csv(event(f"u{n}", "a", 1, START) for n in range(40)))
    with api.service.database.engine.connect() as connection:
        counted = "SELECT reltuples FROM pg_class WHERE oid = 'events'::regclass"
        assert connection.exec_driver_sql(counted).scalar() == 40

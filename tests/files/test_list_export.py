import csv
import io
import json
import math
from unittest.mock import Mock

import pytest
from typer.testing import CliRunner

from app.cli import cli
from app.domain.errors import InvalidInputError
from app.files.values.ids import unprotect
from app.service.lists import pipeline
from app.training import list_export
from tests.logs import DAY, START, event, two_camps
from tests.shop import stock, train

FORMULA = '=HYPERLINK("x")'


@pytest.fixture
def site(start, sqlite_url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DRIFTREC_DATABASE_URL", sqlite_url)
    monkeypatch.setattr(list_export, "_PART_USERS", 16)
    monkeypatch.setattr(list_export, "cores", lambda: 1)
    api = start(sqlite_url)
    api.tell(events := two_camps())
    item_ids = [*sorted({each["item_id"] for each in events}), FORMULA]
    items = [
        {"item_id": item_id, "title": "+1", "categories": [f"c{n % 3}"], "metadata": {"price": n}}
        for n, item_id in enumerate(item_ids)
    ]
    stock(api, items)
    train(api)  # which leaves the stored states stale, but for this one
    api.tell([event("@ann", item_ids[0], 5, START + 31 * DAY, type="view")])
    api.show({"user_id": "@ann", "item_ids": item_ids[1:9]})
    return api


def export(*flags):
    return CliRunner().invoke(cli, ["export-lists", *flags], catch_exceptions=False).stdout


def from_the_route(api, names=("user_id", "rank", "item_id", "score"), **options):
    user_ids = [user["user_id"] for user in api.read("users", limit=1000)["users"]]
    return [
        {name: (answer | entry | {"rank": rank})[name] for name in names}
        for answer in (api.read("users", each, "recommendations", **options) for each in user_ids)
        for rank, entry in enumerate(answer["items"], 1)
    ]


def parsed(text):
    return [json.loads(line) for line in text.splitlines()]


def test_each_option_gives_the_routes_answers(site):
    plain = from_the_route(site)
    assert parsed(export("--format", "jsonl")) == plain != []
    for options in (
        {"k": 3, "rank_by": "rating", "at": "2030-01-01T00:00:00Z", "filter": "metadata.price > 4"},
        {"category": ["c0", "c1"], "exclude_category": ["c1"], "seen_type": ["view"]},
        {"explore": 0.5, "seed": 7, "diversity": 0.4, "rotate": 1, "exclude": [FORMULA]},
    ):
        flags = [
            f"--{name.replace('_', '-')}={each}"
            for name, value in options.items()
            for each in (value if isinstance(value, list) else [value])
        ]
        assert parsed(export("--format=jsonl", *flags)) == from_the_route(site, **options) != plain


def test_an_experiment_adds_ids_that_count_in_their_variants(site):
    variants = {"a": {"share": 0.5, "options": {"personal": False}}, "b": {"share": 0.5}}
    site.call("PUT", "/v1/admin/experiments/mail", {"variants": variants})
    rows = parsed(export("--format=jsonl", "--experiment=mail", "-k1"))
    site.show(
        *({"user_id": r["user_id"], "list_id": r.pop("list_id"), "item_ids": ["x"]} for r in rows)
    )
    assert rows == from_the_route(site, rows[0].keys(), experiment="mail", k=1)
    for name, result in site.read("admin", "experiments", "mail")["results"].items():
        assert result["users"] == sum(row["variant"] == name for row in rows) > 0


def test_a_spreadsheet_finds_no_formula(site):
    rows = list(csv.DictReader(io.StringIO(export("--metadata", "--repeat", "-k500"))))
    assert [c for r in rows for n, c in r.items() if n != "score" and c[0] in "=+-@"] == []
    readers = {"rank": int, "score": float, "categories": json.loads, "metadata": json.loads}
    found = [
        {n: readers.get(n, lambda c: unprotect(c) or c)(c) for n, c in r.items()} for r in rows
    ]
    assert found == from_the_route(site, rows[0].keys(), metadata=True, repeat=True, k=500)
    assert FORMULA in {row["item_id"] for row in found}


@pytest.mark.parametrize(
    ("flag", "cause"),
    [("-k0", "k: "), ("--explore=nan", "explore: "), ("--at=x", "at: "), ("--filter=(", "filter")],
)
def test_a_wrong_option_is_named_and_writes_nothing(flag, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InvalidInputError, match=cause):
        export("lists.csv", flag)
    assert list(tmp_path.glob("*lists*")) == []


def test_without_users_there_is_only_a_header(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert export() == "user_id,rank,item_id,score\n"


@pytest.mark.processes
def test_several_processes_write_the_same_file(site, tmp_path, monkeypatch):
    alone = export()
    monkeypatch.setattr(list_export, "cores", lambda: 2)
    export("lists.csv")
    assert (tmp_path / "lists.csv").read_text() == alone


def test_it_says_how_many_lists_are_empty_and_looks_for_the_reason_once_a_part(site, monkeypatch):
    monkeypatch.setattr(pipeline, "why_empty", looked := Mock(wraps=pipeline.why_empty))
    said = CliRunner().invoke(cli, ["export-lists", "--filter", "metadata.Price < 5"]).stderr
    count = len(site.read("users", limit=1000)["users"])
    assert f"{count} of them are empty" in said
    assert "no item has metadata.Price (did you mean 'price'?)" in said
    assert looked.call_count == math.ceil(count / list_export._PART_USERS) < count


@pytest.mark.parametrize("command", ["export", "export-items", "export-lists"])
def test_an_export_in_the_wrong_folder_warns_and_makes_no_database(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(cli, [command], catch_exceptions=False)
    assert (result.exit_code, result.stdout.count("\n")) == (0, 1)
    assert "there is no database at" in result.stderr
    assert list(tmp_path.iterdir()) == []

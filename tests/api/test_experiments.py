from collections import Counter

import pytest

from app.service.lists import recommend
from app.service.lists.options import ListOptions
from app.training import trainer
from tests.client import ids
from tests.logs import DAY, START, event, shown, two_camps

URL = "/v1/admin/experiments/e"


def put(api, **options):
    share = 1 / len(options)
    variants = {name: {"share": share, "options": each} for name, each in options.items()}
    return api.call("PUT", URL, {"variants": variants})


def listed(api, user_id, **params):
    return api.read("users", user_id, "recommendations", experiment="e", **params)


def total(api, name):
    return sum(result[name] for result in api.call("GET", URL)["results"].values())


def test_every_list_has_an_id_of_its_own(local):
    local.rate("bo", "a")
    answers = [local.read("trending"), local.read("trending"), local.read("items", "a", "similar")]
    answers.append(local.call("POST", "/v1/users/ann/rank", {"item_ids": ["a"]}))
    assert len({answer["list_id"] for answer in answers}) == 4


def test_a_variant_sets_the_options_that_it_names_in_every_process(start, sqlite_url):
    api, other = start(sqlite_url), start(sqlite_url)
    api.tell(two_camps())
    api.retrain()
    put(other, plain={"personal": False, "k": 4})
    answer = listed(api, "red0", k=9, exclude="r1")
    assert (answer["variant"], answer["user_id"]) == ("plain", "red0")
    assert answer["items"] == api.read("trending", k=4, exclude="r1")["items"]
    assert ids(answer) != api.list_for("red0", k=4, exclude="r1")
    ranked = api.call("POST", "/v1/users/red0/rank", {"item_ids": ["r1"], "experiment": "e"})
    assert ranked["variant"] == "plain"

    put(other, varied={"diversity": 0.9, "exclude_category": ["none"]})
    assert ids(listed(api, "red0")) == api.list_for("red0", diversity=0.9)
    assert "variant" not in api.read("trending", experiment="e")
    other.call("DELETE", URL)
    assert "variant" not in (answer := listed(api, "red0"))
    assert ids(answer) == api.list_for("red0")
    assert api.get(URL).status_code == api.delete(URL).status_code == 404


@pytest.mark.parametrize(
    ("variants", "field"),
    [
        ({}, "variants"),
        ({"a": {"share": 0.5}, "b": {"share": 0.6}}, "variants"),
        ({"a": {"share": -1}, "b": {"share": 2}}, "variants.a.share"),
        *(
            ({"a": {"share": 1, "options": {name: value}}}, f"variants.a.options.{name}")
            for name, value in {
                "k": 0,
                "filter": "price <",
                "colour": 1,
                "experiment": "e",
                "cursor": "x",
                "at": 1,
            }.items()
        ),
    ],
)
def test_a_wrong_experiment_is_refused(local, variants, field):
    response = local.put(URL, json={"variants": variants})
    assert (response.status_code, response.json()["detail"].split(":")[0]) == (422, field)
    assert local.read("admin", "experiments") == {"experiments": []}


def test_a_forged_or_borrowed_id_enters_no_variant(api):
    put(api, a={}, b={})
    real = listed(api, "ann")["list_id"]
    forged = [real[:n] + "01"[real[n] == "0"] + real[n + 1 :] for n in range(len(real))]
    forged += [real[:-1], real + "0", "é" * len(real), " " * len(real)]
    api.show(shown("bo", "a", list_id=real), *(shown("ann", "a", list_id=each) for each in forged))
    assert total(api, "impressions") == 0
    assert api.read("admin", "outcomes")["impressions"] == len(forged) + 1
    api.show(shown("ann", "a", list_id=real))
    assert api.call("GET", URL)["results"][listed(api, "ann")["variant"]]["impressions"] == 1


def test_only_a_change_starts_the_results_again(api):
    put(api, a={}, b={"k": 3})
    api.show(shown("ann", "a", list_id=listed(api, "ann")["list_id"]))
    before = listed(api, "ann")
    put(api, a={}, b={"k": 3})
    list(trainer.chores(api.service))
    assert total(api, "users") == api.count_rows("experiment_users") == 1
    put(api, a={}, b={"k": 4})
    api.show(shown("ann", "a", list_id=before["list_id"]))
    assert (total(api, "users"), listed(api, "ann")["variant"]) == (0, before["variant"])
    list(trainer.chores(api.service))
    assert api.count_rows("experiment_users") == api.count_rows("experiment_sums") == 0


def test_merging_and_erasing_cover_counts_whose_impressions_were_pruned(api):
    put(api, a={})
    api.show(*(shown(u, "a", START, list_id=listed(api, u)["list_id"]) for u in ("ann", "visitor")))
    api.show(shown("bo", "a", START + 100 * DAY))
    list(trainer.chores(api.service))
    api.call("POST", "/v1/users/ann/merge", {"source_user_id": "visitor"})
    assert (api.count_rows("impressions"), total(api, "users"), total(api, "impressions")) == (
        1,
        1,
        2,
    )
    api.call("DELETE", "/v1/users/ann")
    assert total(api, "impressions") == api.count_rows("experiment_users") == 0


def test_the_report_tells_too_few_users_a_winner_and_a_wrong_split(local):
    local.call("PUT", URL, {"variants": {"a": {"share": 0.25}, "b": {"share": 0.75}}})
    options = ListOptions(experiment="e")
    lists = [recommend.for_user(local.service, str(n), options) for n in range(1200)]
    assert Counter(each["variant"] for each in lists)["a"] == pytest.approx(300, abs=45)

    def report(some):
        local.show(*(shown(each["user_id"], "x", START, list_id=each["list_id"]) for each in some))
        every = {"a": 10, "b": 2}
        takers = [each for each in some if int(each["user_id"]) % every[each["variant"]] == 0]
        local.tell(event(each["user_id"], "x", None, START) for each in takers)
        return local.call("GET", URL)

    early = report(lists[:100])
    assert (early["results"]["b"]["verdict"], early["results"]["b"]["interval"]) == (
        "too_few_users",
        None,
    )
    assert "too few users" in early["warnings"][0]
    assert report([each for each in lists if each["variant"] == "a"])["split_mismatch"]
    whole = report(lists)
    assert (whole["split_mismatch"], whole["warnings"]) == (False, [])
    a, b = whole["results"].values()
    assert (a["verdict"], b["verdict"]) == ("baseline", "better")
    assert b["difference"] == pytest.approx(b["taken"] / b["users"] - a["taken"] / a["users"])
    assert 0 < b["interval"]["low"] < 0.4 < b["interval"]["high"]
    metrics = local.get("/metrics").text
    assert "driftrec_impressions 1200.0" in metrics
    assert f'difference_low{{experiment="e",variant="b"}} {b["interval"]["low"]}' in metrics

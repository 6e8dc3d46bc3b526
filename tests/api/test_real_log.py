"""What shows only on a real log."""

import csv

import pytest

from tests.client import ids
from tests.logs import event

pytestmark = pytest.mark.processes


def test_one_person_does_not_put_an_item_in_everybodys_list(local, shared_data):
    with (shared_data / "ml-latest-small" / "ratings.csv").open() as file:
        log = [event(u, i, float(r), int(t)) for u, i, r, t in list(csv.reader(file))[1:]]
    for start in range(0, len(log), 10_000):
        local.tell(log[start : start + 10_000])
    assert local.retrain()["status"] == "succeeded"

    def lists_with(item_id):
        return sum(item_id in local.list_for(str(user)) for user in range(1, 600, 10))

    newest_s, obscure = max(each["timestamp"] for each in log), "40"
    local.tell(event("bot", obscure, None, newest_s + n, type="view") for n in range(200))
    assert obscure not in ids(local.read("trending"))
    assert lists_with(obscure) == 0

    local.rate("newcomer", "new", 5)
    assert lists_with("new") <= 3


def test_the_probit_is_served_where_it_wins_and_outlasts_a_top_up(start, sqlite_url, shared_data):
    api = start(sqlite_url, interest_budget=0)
    lines = (shared_data / "movietweetings" / "ratings.dat").read_text().splitlines()
    log = [event(u, i, float(r), int(t)) for u, i, r, t in (line.split("::") for line in lines)]
    for first in range(0, len(log), 10_000):
        api.tell(log[first : first + 10_000])
    for n in range(2):
        assert api.retrain()["status"] == "succeeded"
        api.rate("ann", "0111161", 10, log[n]["timestamp"])
        assert api.service.serving.model.ratings.probit is not None

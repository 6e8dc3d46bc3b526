"""The running totals, against a recount from everything that was sent."""

import random
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.domain.values import parse_time
from tests.logs import DAY, START, event, shown

WINDOW, HOUR = 6 * 3600, 3600
HALVES = {"variants": {"a": {"share": 0.5}, "b": {"share": 0.5}}}


class Site:
    """Sends at random, and keeps its own copy."""

    def __init__(self, api, seed):
        self.api, self.random = api, random.Random(seed)
        self.impressions, self.events = [], {}
        self.free_hours = self.random.sample(range(120), 120)

    def user(self):
        return self.random.choice(["ann", "bo", "cy"])

    def show(self):
        batch = []
        for _ in range(self.random.randint(1, 4)):
            user, time = self.user(), START + self.free_hours.pop() * HOUR
            answer = self.api.read("users", user, "recommendations", experiment="e")
            is_ours = self.random.random() < 0.8
            batch.append(
                shown(
                    user,
                    self.random.sample("pqrs", 2),
                    time,
                    list_id=answer["list_id"] if is_ours else None,
                    placement=self.random.choice([None, "home"]),
                )
            )
            self.impressions.append((dict(batch[-1]), answer["variant"] if is_ours else None))
        self.api.show(*batch, self.impressions[0][0])

    def _new_events(self):
        """An id that comes again is a correction. An item has its own ids, so none clash."""
        batch = {}
        for _ in range(self.random.randint(1, 12)):
            user, item = self.user(), self.random.choice("pqrs")
            name, time = (
                f"{item}{self.random.randrange(25)}",
                START + self.random.randrange(120) * HOUR,
            )
            kind = self.random.choice([None, "view", "buy"])
            batch[user, name] = event(user, item, None, time, type=kind, event_id=name)
        self.events |= batch
        return list(batch.values())

    def tell(self):
        self.api.tell(self._new_events())

    def upload(self):
        rows = [
            f"{e['user_id']},{e['item_id']},{e['timestamp']},{e['type'] or ''},{e['event_id']}"
            for e in self._new_events()
        ]
        text = "\n".join(["user_id,item_id,timestamp,type,event_id", *rows])
        response = self.api.post("/v1/admin/import", content=text)
        assert response.is_success, response.text

    def erase_item(self):
        user, item = self.user(), self.random.choice("pqrs")
        self.api.delete(f"/v1/users/{user}/ratings/{item}")
        self.events = {k: e for k, e in self.events.items() if (k[0], e["item_id"]) != (user, item)}

    def erase_user(self):
        self.api.delete(f"/v1/users/{(user := self.user())}")
        self.events = {key: e for key, e in self.events.items() if key[0] != user}
        self.impressions = [each for each in self.impressions if each[0]["user_id"] != user]

    def merge(self):
        source, user = self.random.sample(["ann", "bo", "cy"], 2)
        self.api.post(f"/v1/users/{user}/merge", json={"source_user_id": source})
        for key in [key for key in self.events if key[0] == source]:
            self.events.setdefault((user, key[1]), self.events.pop(key) | {"user_id": user})
        for impression, _ in self.impressions:
            if impression["user_id"] == source:
                impression["user_id"] = user

    def recount(self):
        credited = defaultdict(list)
        for e in self.events.values():
            times = [
                i["timestamp"]
                for i, _ in self.impressions
                if i["user_id"] == e["user_id"]
                and e["item_id"] in i["item_ids"]
                and 0 <= e["timestamp"] - i["timestamp"] <= WINDOW
            ]
            if times:
                credited[max(times)].append(e["type"])
        counts, users = Counter(), set()
        for i, variant in self.impressions:
            types = credited[i["timestamp"]]
            groups = ["all", i["timestamp"] // DAY, ("placement", i["placement"])]
            for group in groups + [variant] * bool(variant):
                counts.update({(group, "impressions"): 1, (group, "taken"): bool(types)})
            counts.update((("type", kind), "events") for kind in types)
            counts.update((("type", kind), "taken") for kind in set(types))
            users.add((variant, i["user_id"]))
        counts.update((variant, "users") for variant, _ in users if variant)
        return +counts

    def reported(self):
        report = self.api.read("admin", "outcomes")
        groups = {
            "all": report,
            **{parse_time(row["start"]) // (DAY * 10**6): row for row in report["days"]},
            **{("placement", row["placement"]): row for row in report["placements"]},
            **{("type", row["type"]): row for row in report["types"]},
            **self.api.read("admin", "experiments", "e")["results"],
        }
        names = ("impressions", "taken", "events", "users")
        return Counter({(g, n): row[n] for g, row in groups.items() for n in names if row.get(n)})


def test_the_reports_match_a_recount_whatever_comes_in_whatever_order(start, database_url):
    api = start(database_url, attribution_window=WINDOW)
    api.call("PUT", "/v1/admin/experiments/e", HALVES)
    site, most_taken = Site(api, seed=1), 0
    steps = [site.show] * 28 + [site.tell] * 18 + [site.upload, site.erase_item, site.merge] * 4
    for step in site.random.sample(steps + [site.erase_user] * 2, len(steps) + 2):
        step()
        found = site.reported()
        assert found == site.recount(), step.__name__
        most_taken = max(most_taken, found["all", "taken"])
    assert most_taken > 10


@pytest.mark.parametrize(("delay", "taken"), [(-1, 0), (0, 1), (WINDOW, 1), (WINDOW + 1, 0)])
def test_the_window_includes_both_its_ends(start, sqlite_url, delay, taken):
    api = start(sqlite_url, attribution_window=WINDOW)
    api.rate("early", "a", None, START + delay)
    api.show(shown("early", "a", START), shown("late", "a", START))
    api.rate("late", "a", None, START + delay)
    assert api.read("admin", "outcomes")["taken"] == 2 * taken


def test_a_credit_from_a_longer_window_is_still_taken_back(start, sqlite_url):
    api = start(sqlite_url)
    api.show(shown("ann", "a", START))
    api.rate("ann", "a", None, START + HOUR)
    assert api.read("admin", "outcomes")["taken"] == 1
    start(sqlite_url, attribution_window=1).call("DELETE", "/v1/users/ann/ratings/a")
    assert api.read("admin", "outcomes")["taken"] == 0


def test_an_impression_and_its_event_meet_though_they_race(start, postgres_url):
    one, other = start(postgres_url), start(postgres_url)
    with ThreadPoolExecutor(3) as pool:
        for user in map(str, range(30)):
            calls = [pool.submit(api.show, shown(user, "a", START)) for api in (one, other)]
            pool.submit(other.rate, user, "a", None, START + 1).result()
            assert sum(call.result()["recorded"] for call in calls) == 1
    report = one.read("admin", "outcomes")
    assert (report["impressions"], report["taken"], one.count_rows("users")) == (30, 30, 30)


def test_a_period_is_of_whole_days(local):
    local.show(*(shown("ann", "a", START + day * DAY) for day in range(5)))
    report = local.read("admin", "outcomes", since=START + DAY + 1, until=START + 3 * DAY - 1)
    assert report["impressions"] == len(report["days"]) == 3
    assert local.read("admin", "outcomes", until=START - DAY)["rate"] is None

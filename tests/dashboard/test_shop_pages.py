"""The dashboard on the demo's shop: a log without ratings, with impressions and an experiment."""

import re

import pytest
from playwright.sync_api import expect

from app.demo.prepare import EXPERIMENT
from app.demo.shoppers import NEW_HOBBY, OLD_HOBBY, REGULAR
from tests.client import path
from tests.servers import eventually, serving
from tests.test_demo import curl

pytestmark = pytest.mark.processes

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def shop(browser, tmp_path_factory):
    with serving("--shop", cwd=tmp_path_factory.mktemp("shop"), command="demo") as server:
        yield server


@pytest.fixture(scope="module")
def client(shop):
    with shop.client() as opened:
        yield opened


@pytest.fixture
def read(client):
    return lambda *parts, **query: client.get(path(*parts), params=query).raise_for_status().json()


@pytest.fixture
def tab(open_tab, shop):
    return open_tab(shop)


def tiles(tab):
    return tab.page.locator(".tiles dt + dd")


def test_the_printed_requests_work(shop):
    eventually(lambda: "Ctrl-C" in shop.log)
    cheap, viewed, mine = map(curl, re.findall(r"curl .*", shop.log))
    with shop.client() as client:
        items = [client.get(path("items", each["item_id"])).json() for each in cheap["items"]]
    assert [item["metadata"]["price"] < 20 for item in items] == [True] * 3
    assert viewed["status"] == "recorded"
    assert (len(mine["items"]), mine["cold_start"]) == (3, False)


def test_new_products_are_listed_once_they_are_published(tab, read):
    *_, earlier, newest, coming = sorted(
        read("items", limit=1000)["items"], key=lambda item: item["published_at"]
    )
    listed = read("users", "nobody", "recommendations", rank_by="newest", k=2)["items"]
    assert [each["item_id"] for each in listed] == [newest["item_id"], earlier["item_id"]]
    tab.visit("items", newest["item_id"])
    expect(tab.card("Visibility")).to_contain_text("may appear in any list")
    tab.visit("items", coming["item_id"])
    expect(tab.card("Visibility")).to_contain_text("Its dates keep it out")


def test_the_overview_shows_list_quality_beside_trendings(tab, read):
    hours = read("admin", "activity")["list_quality"]
    lead = [hour["events"] * (hour["hit_rate"] - hour["trending_hit_rate"]) for hour in hours]
    assert sum(lead) > 0.1 * sum(hour["events"] for hour in hours)
    quality = read("admin", "stats")["list_quality"]
    tab.visit()
    shown = [float(text.rstrip("%")) for text in tiles(tab).all_inner_texts()[2:]]
    expected = [100 * quality["hit_rate"], 100 * quality["trending_hit_rate"]]
    assert shown == pytest.approx(expected, abs=0.501)
    expect(tab.card("Live list quality").locator("canvas")).to_be_visible()
    expect(tab.page.get_by_role("main")).not_to_contain_text("RMSE")


def test_a_change_of_hobby_shows_without_ratings(tab):
    tab.visit("users", REGULAR)
    card = tab.card("Taste over time")

    def liking(name):
        return float(re.search(rf"{name}\s*(\S+)", card.inner_text())[1].replace("\u2212", "-"))

    assert liking(NEW_HOBBY) > liking(OLD_HOBBY) + 0.3
    card.get_by_role("img").press("Home")
    assert liking(OLD_HOBBY) > liking(NEW_HOBBY) + 0.3


def test_a_filter_narrows_the_list_and_a_wrong_one_is_explained(tab, read):
    expression = "metadata.price > 100"
    dear = read("users", REGULAR, "recommendations", filter=expression, metadata=True)["items"]
    assert min(item["metadata"]["price"] for item in dear) > 100
    tab.visit("users", REGULAR)
    box = tab.page.get_by_label("Filter", exact=True)

    box.fill(expression)
    box.press("Enter")
    expect(tab.offers).to_have_text([item["title"] for item in dear])

    box.fill("metadata.price >")
    box.press("Enter")
    expect(tab.card("Recommended now").get_by_role("alert")).to_contain_text("filter:")
    tab.forgive("422")


def test_each_entry_names_the_items_behind_it(tab, read):
    entries = read("users", REGULAR, "recommendations", explain=True)["items"]
    causes = [own["title"] for entry in entries for own in entry["because"]]
    assert causes
    tab.visit("users", REGULAR)
    links = tab.page.locator(".reason").get_by_role("link")
    expect(links).to_have_text(causes)
    links.first.click()
    expect(tab.title).to_have_text(causes[0])


def test_outcomes_show_the_figures_of_the_api(tab, read):
    outcomes = read("admin", "outcomes")
    tab.visit("outcomes")
    expect(tiles(tab)).to_contain_text([f"{outcomes['impressions']:,}", f"{outcomes['taken']:,}"])
    expect(tab.card("By placement")).to_contain_text("home")
    expect(tab.card("By event type")).to_contain_text("purchase")

    tab.page.get_by_label("Period").select_option("Last 7 days")
    expect(tiles(tab).first).not_to_have_text(f"{outcomes['impressions']:,}")
    assert 0 < int(tiles(tab).first.inner_text().replace(",", "")) < outcomes["impressions"]


def test_experiments_are_read_started_and_ended(tab, read):
    result = read("admin", "experiments", EXPERIMENT)["results"]["personal"]
    tab.visit("experiments")
    row = tab.card(EXPERIMENT).get_by_role("row").last
    expect(row).to_contain_text("Better")
    expect(row).to_contain_text(f"{100 * result['difference']:+.2f}")

    tab.page.get_by_label("Name", exact=True).fill(EXPERIMENT)
    tab.button("Start").click()
    expect(tab.card("Start an experiment")).to_contain_text("is running already")

    tab.page.get_by_label("Name", exact=True).fill(MARKUP)
    tab.page.get_by_label("Options").last.fill('{"diversity": 0.3}')
    tab.button("Start").click()
    expect(tab.card(MARKUP)).to_contain_text("Too few users")
    started = read("admin", "experiments", MARKUP)["variants"]
    assert started["personal"] == {"share": 0.5, "options": {"diversity": 0.3}}

    tab.card(MARKUP).get_by_role("button", name="End…").click()
    tab.button("End and delete").click()
    expect(tab.card(MARKUP)).to_have_count(0)
    assert [each["name"] for each in read("admin", "experiments")["experiments"]] == [EXPERIMENT]


def test_a_types_value_is_set_and_waits_for_a_retrain(tab, read, client):
    client.post("/v1/ratings", json={"user_id": "ann", "item_id": "p001", "type": MARKUP})
    learned = {
        each["type"]: each["learned"] for each in read("admin", "event-types")["event_types"]
    }
    tab.visit("event-types")
    row = tab.page.get_by_role("row").filter(has_text="view")
    expect(row).to_contain_text(f"{learned['view']['evidence']:.2f}")
    expect(tab.card("Types")).to_contain_text(MARKUP)
    expect(tab.card("Types")).not_to_contain_text("Pending")

    tab.page.get_by_label("Value of view").fill("0")
    tab.page.keyboard.press("Enter")
    expect(row).to_contain_text("Pending")
    assert read("admin", "event-types")["event_types"][0]["value"] == 0


def test_every_page_fits_a_phone(tab):
    tab.page.set_viewport_size({"width": 340, "height": 700})
    for place in [(), ("users", REGULAR), ("event-types",), ("outcomes",), ("experiments",)]:
        tab.visit(*place)
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= 340, place
        hidden = "tables => tables.map((table) => table.scrollWidth - table.clientWidth)"
        assert not any(tab.page.locator(".scrolls").evaluate_all(hidden)), place

"""The dashboard as its users see it. Every test also fails on a console error, a dialog, or a
request to another host."""

import re

import pytest
from playwright.sync_api import expect

from app.demo.viewers import CONVERT, NEW_LOVE, OLD_LOVE
from tests.client import path
from tests.dashboard.browser import Tab
from tests.servers import serving

pytestmark = pytest.mark.processes

ADMIN_KEY, API_KEY = "the-admin-key", "the-api-key"
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def demo(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with serving(cwd=folder, command="demo", admin_key=ADMIN_KEY, api_key=API_KEY) as server:
        yield server


@pytest.fixture(scope="module")
def call(demo):
    with demo.client(headers={"X-API-Key": ADMIN_KEY}) as client:

        def call(method, *parts, body=None, **params):
            response = client.request(method, path(*parts), json=body, params=params)
            return response.raise_for_status().json()

        yield call


@pytest.fixture(scope="module")
def signed_in(browser, demo):
    tab = Tab(browser, demo.url)
    tab.visit("users")
    tab.sign_in(ADMIN_KEY)
    expect(tab.title).to_have_text("Users")
    return tab


@pytest.fixture
def tab(signed_in):
    with signed_in.without_faults():
        signed_in.page.set_viewport_size({"width": 1280, "height": 720})
        yield signed_in


def offered(call, user_id):
    return call("GET", "users", user_id, "recommendations")["items"]


def titles(items):
    return [item["title"] for item in items]


def test_only_the_admin_key_signs_in(open_tab, demo, call):
    tab = open_tab(demo)
    tab.visit("users", CONVERT)
    expect(tab.page.get_by_label("Admin key")).to_be_focused()
    for key, refusal, status in [("wröng ✗", "not right", "401"), (API_KEY, "ADMIN_KEY", "403")]:
        tab.sign_in(key)
        expect(tab.page.get_by_role("alert")).to_contain_text(refusal)
        tab.forgive(status)

    tab.sign_in(ADMIN_KEY)
    expect(tab.offers).to_have_text(titles(offered(call, CONVERT)))
    tab.page.reload()
    expect(tab.title).to_have_text(CONVERT)

    tab.button("Sign out").click()
    tab.page.reload()
    expect(tab.title).to_have_text("Sign in")


def test_the_overview_shows_the_figures_of_the_api(tab, call):
    stats = call("GET", "admin", "stats")
    live = stats["live_error"]
    tab.visit()
    expected = [f"{stats['events']:,}", str(stats["users"]), f"{live['rmse']:#.3g}"]
    expect(tab.page.locator(".tiles dt + dd")).to_contain_text(expected)
    expect(tab.page.locator("canvas")).to_have_count(4)


def test_the_arrow_keys_read_a_change_of_taste_off_the_chart(tab):
    tab.visit("users", CONVERT)
    card = tab.card("Taste over time")

    def liking(genre):
        return float(re.search(rf"{genre}\s*(\S+)", card.inner_text())[1].replace("\u2212", "-"))

    assert liking(NEW_LOVE) > liking(OLD_LOVE) + 0.5
    card.get_by_role("img").press("Home")
    assert liking(OLD_LOVE) > liking(NEW_LOVE) + 0.5


def test_a_rating_changes_the_list_and_can_be_undone(tab, call):
    before = offered(call, CONVERT)
    tab.visit("users", CONVERT)
    expect(tab.offers).to_have_text(titles(before))

    tab.button("1").first.press("Enter")
    expect(tab.toast).to_contain_text(f"Gave 1 to “{before[0]['title']}”")
    newest = call("GET", "users", CONVERT, "ratings")["ratings"][0]
    assert (newest["item_id"], newest["rating"]) == (before[0]["item_id"], 1)
    after = titles(offered(call, CONVERT))
    assert before[0]["title"] not in after
    expect(tab.offers).to_have_text(after)
    arrivals = tab.card("Recommended now").get_by_text("New", exact=True)
    expect(arrivals).to_have_count(len(set(after) - set(titles(before))))
    expect(tab.card("History").get_by_role("link").first).to_have_text(before[0]["title"])
    expect(tab.button("1").first).to_be_focused()

    tab.button("Undo").click()
    expect(tab.toast).to_have_text("Undone.")
    expect(tab.offers.filter(has_text=before[0]["title"])).to_have_count(1)


def test_hiding_and_boosting_steer_a_list(tab, call):
    best = offered(call, CONVERT)[0]
    tab.visit("items")
    tab.page.get_by_label("Search by title or id").fill(best["title"].upper())
    expect(tab.page.locator("tbody tr")).to_have_count(1)
    tab.link(best["title"]).click()
    expect(tab.card("Similar items").get_by_role("link")).to_have_count(10)

    tab.button("Hide").click()
    expect(tab.button("Show")).to_be_focused()
    assert best["title"] not in titles(offered(call, CONVERT))
    tab.button("Show").click()
    expect(tab.toast).to_have_text("Back in the lists.")
    assert best["title"] in titles(offered(call, CONVERT))

    unwanted = call("GET", "users", CONVERT, "recommendations", category=OLD_LOVE)["items"][-1]
    tab.visit("items", unwanted["item_id"])
    tab.page.get_by_label("Factor").fill("0")
    tab.button("Set boost").click()
    expect(tab.toast).to_contain_text("boost: must be a number from")
    tab.forgive("422")
    tab.page.get_by_label("Factor").fill("100000")
    tab.page.get_by_label("Lasts").select_option("1 week")
    tab.button("Set boost").click()
    expect(tab.card("Boost")).to_contain_text("100,000, until")
    tab.visit("users", CONVERT)
    expect(tab.page.locator(".offers li").first).to_contain_text(f"{unwanted['title']}Boosted")

    tab.link(unwanted["title"]).first.click()
    tab.button("Remove").click()
    expect(tab.toast).to_have_text("Boost removed.")
    assert unwanted["title"] not in titles(offered(call, CONVERT))


def test_retraining_and_rolling_back(tab, call):
    old = call("GET", "admin", "stats")["model_version"]
    tab.visit()
    tab.button("Retrain").click()
    expect(tab.page.get_by_role("progressbar")).to_be_visible()
    card = tab.card("Active model")
    expect(card).to_contain_text(f"published version {old + 1}", timeout=240_000)
    expect(card.get_by_role("link")).to_have_text(f"Version {old + 1}")

    tab.link("Models").click()
    expect(tab.card("How tastes drift")).to_contain_text(re.compile(r"fades by half in .*months"))
    tab.button(f"Roll back: version {old}").click()
    expect(tab.card("Versions")).to_contain_text("scheduled runs wait")
    expect(tab.page.get_by_role("heading", name=f"Version {old}")).to_be_visible()
    assert call("GET", "admin", "stats")["model_version"] == old


@pytest.mark.parametrize("odd_id", ["=1+1", "a/b", "50%", f"{MARKUP}?q=#&%2F"])
def test_ids_and_titles_stay_plain_text(tab, call, odd_id):
    item = {"title": MARKUP, "categories": [MARKUP], "metadata": {MARKUP: MARKUP}}
    call("PUT", "items", odd_id, body=item)
    call("POST", "ratings", body={"user_id": odd_id, "item_id": odd_id, "rating": 4})

    tab.visit("users")
    tab.page.get_by_label("Find a user by id").fill(odd_id)
    expect(tab.page.locator("tbody tr")).to_have_count(1)
    tab.link(odd_id).click()
    expect(tab.title).to_have_text(odd_id)
    tab.card("History").get_by_role("link", name=MARKUP).click()
    expect(tab.title).to_have_text(MARKUP)
    expect(tab.card("Details").locator("dd")).to_have_text([odd_id, MARKUP])
    tab.button("Hide").click()
    expect(tab.button("Show")).to_be_visible()
    assert call("GET", "items", odd_id)["available"] is False
    expect(tab.page.locator("main img")).to_have_count(0)


def test_every_page_fits_a_phone(tab):
    tab.page.set_viewport_size({"width": 340, "height": 700})
    for place in [(), ("users",), ("users", CONVERT), ("items",), ("items", "m001"), ("models",)]:
        tab.visit(*place)
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= 340, place


def test_failures_are_explained_and_can_be_retried(tab):
    tab.visit("users", "nobody")
    expect(tab.page.get_by_role("main")).to_contain_text("No user has this id")
    tab.forgive("404")

    tab.page.context.set_offline(True)
    tab.link("Items").click()
    expect(tab.page.get_by_role("alert")).to_contain_text("The service does not answer")
    tab.forgive("ERR_INTERNET_DISCONNECTED")
    tab.page.context.set_offline(False)
    tab.button("Try again").click()
    expect(tab.page.locator("tbody tr")).to_have_count(25)
    tab.button("Show more").click()
    expect(tab.page.locator("tbody tr")).to_have_count(50)


def test_a_new_installation_says_what_to_do(open_tab, tmp_path):
    with serving("--no-trainer", cwd=tmp_path) as server, server.client() as client:
        tab = open_tab(server)
        tab.visit()
        main = tab.page.get_by_role("main")
        expect(tab.card("No events yet")).to_contain_text("driftrec import ratings.csv")
        for name, words in [
            ("Users", "Users appear with their first event"),
            ("Items", "driftrec import-items"),
            ("Event types", "No event has a type yet"),
            ("Outcomes", "No impressions yet"),
            ("Experiments", "No experiment is running"),
            ("Models", "No model has been trained yet"),
        ]:
            tab.link(name).click()
            expect(main).to_contain_text(words)

        views = [{"user_id": "ann", "item_id": "tea"}, {"user_id": "bo", "item_id": "jam"}]
        client.post("/v1/ratings/batch", json={"ratings": views}).raise_for_status()
        tab.visit()
        expect(tab.card("Active model")).to_contain_text("Nothing is trained yet")
        tab.visit("users", "ann")
        expect(tab.card("Taste over time")).to_contain_text("No model has learned tastes yet")
        tab.button("Seen").click()
        expect(tab.card("Recommended now")).to_contain_text("has had every item")
        expect(tab.toast).to_contain_text("Recorded “jam”")

import random
import re
from pathlib import Path

import pytest

from app.domain.values import DAY_US, format_time
from app.service.filters import catalogue
from app.service.filters.parse import parse
from app.store import items
from tests.client import ids, path
from tests.logs import two_camps

NOW_US = 1_748_736_000_000_000
SHOP = {
    "hat": {
        "title": "Straw hat",
        "categories": ["summer", "sale"],
        "published_at": format_time(NOW_US - DAY_US),
        "metadata": {
            "price": 19.5,
            "colours": ["red", "white"],
            "brand": "Acme",
            "ends": "2025-06-03",
        },
    },
    "scarf": {
        "categories": ["winter"],
        "published_at": format_time(NOW_US - 30 * DAY_US),
        "metadata": {"price": 45, "colours": ["blue"], "in_stock": True, "ends": "2025-01-01"},
    },
    "coat": {"metadata": {"price": 120, "was": 150, "brand": "Norse", "size": {"eu": 42}}},
    "boots": {"metadata": {"Variant Price": "39.90", "price": None, "in_stock": False}},
}
DOCUMENTED = {
    'metadata.price < 50 && !("sale" in categories)': "scarf",
    "metadata.in_stock": "scarf",
    'metadata.brand in ["Acme", "Norse"]': "coat hat",
    '"red" in metadata.colours': "hat",
    "metadata.size.eu >= 42": "coat",
    "metadata.price < metadata.was": "coat",
    'double(metadata["Variant Price"]) < 50': "boots",
    'published_at > now - duration("168h")': "hat",
    "!has(metadata.ends) || timestamp(metadata.ends) > now": "boots coat hat",
    'metadata.brand != "Acme"': "coat",
    '!(metadata.brand == "Acme")': "boots coat scarf",
    "metadata.price != null": "coat hat scarf",
}


def stock(api, **fields):
    api.call("POST", "/v1/items/batch", {"items": [{"item_id": n, **f} for n, f in fields.items()]})


def passing(api, text):
    return " ".join(sorted(ids(api.read("trending", k=500, filter=text))))


@pytest.fixture
def clock():
    return [NOW_US]


@pytest.fixture
def shop(start, sqlite_url, clock):
    api = start(sqlite_url, clock=lambda: clock[0])
    stock(api, **SHOP)
    return api


def test_the_documented_examples_choose_what_they_say(shop):
    page = (Path(__file__).parents[2] / "docs/filters.md").read_text()
    examples = re.findall(r"^\| .*? \| `(.*)` \|$", page.replace(r"\|", "|"), re.MULTILINE)
    assert {text: passing(shop, text) for text in examples} == DOCUMENTED
    assert shop.get("/v1/trending?filter=price < 50").json()["detail"][:50] in page


def test_a_code_or_a_quantity_is_not_read_as_a_price(start, sqlite_url):
    api = start(sqlite_url)
    prices = ["USD 12", "12 SEK", "R$12", "12,00 zł", "SKU12", "ABC-12", "12 PCS", "12 LBS"]
    stock(api, **{f"p{n}": {"metadata": {"price": text}} for n, text in enumerate(prices)})
    assert passing(api, "double(metadata.price) < 50") == "p0 p1 p2 p3"


def test_every_list_is_full_of_items_that_pass(api):
    api.tell(two_camps())
    api.retrain()
    stock(api, **{f"b{n}": {"metadata": {"price": n}} for n in range(8)})
    asked = {"filter": "metadata.price > 0 && metadata.price < 5", "k": 3}
    for answer in (
        api.read("users", "red0", "recommendations", repeat=True, **asked),
        api.read("users", "red0", "recommendations", repeat=True, diversity=0.5, **asked),
        api.read("trending", rank_by="newest", **asked),
        api.read("users", "nobody", "questions", **asked),
        api.read("items", "b0", "similar", **asked),
        api.call("POST", "/v1/recommendations", {"events": [{"item_id": "r0"}], **asked}),
    ):
        assert len(set(ids(answer)) & {"b1", "b2", "b3", "b4"}) == 3


def test_filters_work_on_catalogues_of_no_item_and_of_one(start, sqlite_url):
    api = start(sqlite_url)
    texts = ['!(title < "a")', '!("a" in categories)', "!(metadata.a in metadata.b)", "1 < 2"]
    assert {passing(api, text) for text in texts} == {""}
    api.rate("ann", "a")
    assert {passing(api, text) for text in texts} == {"a"}


def test_a_change_in_another_process_shows_at_once_and_only_it_is_read(
    start, database_url, monkeypatch
):
    monkeypatch.setattr("app.service.state.follower.POLL_S", 600)
    writer, reader, read = start(database_url), start(database_url), []
    stock(writer, **SHOP)
    reader.service.follower.catch_up()
    assert passing(reader, "metadata.price < 50") == "hat scarf"
    real = items.metadata_of
    monkeypatch.setattr(items, "metadata_of", lambda tx, ns: read.extend(ns) or real(tx, ns))
    writer.call("PATCH", path("items", "coat"), {"metadata": {"price": 1}})
    writer.call("PATCH", path("items", "hat"), {"metadata": {"price": "1"}})
    assert passing(reader, "metadata.price < 50") == "coat scarf"
    assert passing(reader, "metadata.price < 40") == "coat"
    assert len(read) == 2


def test_now_is_never_remembered(shop, clock):
    assert passing(shop, "timestamp(metadata.ends) > now") == "hat"
    clock[0] += 2 * DAY_US
    assert passing(shop, "timestamp(metadata.ends) > now") == ""


def test_the_caches_are_bounded_by_what_they_hold(start, sqlite_url, monkeypatch):
    monkeypatch.setattr(catalogue, "_COLUMN_BYTES", 25_000)
    api = start(sqlite_url)
    stock(api, a={"metadata": {"text": ["x" * 10_000]}})
    for n in range(70):
        assert passing(api, f'metadata.text[0] > "{n}" || has(metadata.field{n})') == "a"
    kept = api.service.serving.item_filter
    assert len(kept._masks) == 64
    stock(api, b={"metadata": {"text": ["y" * 14_900]}})
    assert passing(api, 'metadata.text[0] > "y"') == "b"
    assert len(kept._columns) == 1


def test_text_has_cels_escapes():
    assert parse(r"title == '\x41\101\u00e9\U0001F600\'\n\\'").root.right.value == "AAé😀'\n\\"


def test_a_wrong_expression_is_refused_with_its_position(shop):
    for text, position, cause in [
        ("", 1, "ends too soon"),
        ("metadata.price <", 17, "ends too soon"),
        ("metadata.price = 5", 16, "'=' is unexpected"),
        ("true\nand true", 6, "'and' is unexpected"),
        ("1 < metadata.a < 5", 16, "'<' is unexpected"),
        ("title == 'é' && title == 'x", 26, "quote is not closed"),
        ("title == hat", 10, "needs quotes"),
        ("title", 1, "true or false"),
        ('!"sale" in categories', 2, "true or false"),
        ("metadata == 1", 1, "needs a name"),
        ("metadata.a + 1 > 2", 12, "is for times"),
        ("title.size > 1", 7, "have parts"),
        ("metadata[title]", 10, "quoted name"),
        ("__import__('os')", 1, "not one of the functions"),
        ("has(1)", 5, "takes a field"),
        ('now > timestamp("soon")', 17, "ISO 8601"),
        ('now > now - duration("7d")', 22, "168h"),
        ("double(now) > 1", 8, "cannot become"),
        ("1 in [title]", 7, "only constants"),
        (r'title == "a\q"', 12, "not an escape"),
        (r'title == "\UFFFFFFFF"', 11, "not an escape"),
        ("metadata.a < 9223372036854775808", 14, "too large"),
        ("metadata.a < -1e999", 14, "too large"),
        ("(" * 900 + "true" + ")" * 900, 868, "nested"),
        ("!" * 1900 + "true", 1869, "nested"),
        ("[" * 900 + "]" * 900, 868, "nested"),
        ("||".join(["1<2"] * 100), 1, "128 operators"),
        ("||".join(f"metadata.a{n}" for n in range(17)), 1, "16 fields"),
        ("true" + " " * 2000, 2001, "longer"),
    ]:
        response = shop.get("/v1/trending", params={"filter": text})
        assert response.status_code == 422, text
        assert re.match(f"filter: at position {position}, .*{cause}", response.json()["detail"])


def test_fuzzed_expressions_are_answered_or_refused(shop):
    rng, statuses = random.Random(0), []
    token = re.compile(r'"[^"]*"|\w+|[=!<>]=|&&|\|\||\S')
    examples = [token.findall(text) for text in DOCUMENTED]
    words = [word for example in examples for word in example]
    words += ["+", "-", "0", "1e308", "'\\ud800'", "\0", "٣", "²", '"87660000h"', "[]", "title"]
    for _ in range(600):
        tokens = list(rng.choice(examples))
        for _ in range(rng.choice([1, 1, 2, 4])):
            at = rng.randrange(len(tokens) + 1)
            tokens[at : at + rng.choice([0, 1, 1, 1, 3])] = rng.sample(words, rng.choice([0, 1, 1]))
        statuses.append(shop.get("/v1/trending", params={"filter": " ".join(tokens)}).status_code)
    assert set(statuses) == {200, 422}

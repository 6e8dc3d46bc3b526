import pytest

from tests.api.test_files import upload
from tests.client import ids
from tests.logs import START, event
from tests.shop import stock


@pytest.fixture
def shop(api):
    metadata = {"Brand": "Acme", "Retail Price": "€12.50", "Active": "Y"}
    described = {"title": "Leash", "categories": ["Dog > Walking"], "metadata": metadata}
    stock(api, [{"item_id": name, **described} for name in "ab"])
    api.tell(event("ann", name, None, START, type="Completed") for name in "ab")
    return api


def test_an_empty_list_names_what_was_probably_mistyped(shop):
    def hint(*route, **options):
        answer = shop.read(*(route or ("users", "bob", "recommendations")), **options)
        assert ids(answer) == []
        return answer["hint"].removeprefix("no item passes the filter; ")

    assert (
        hint(filter="metadata.brand == 1") == "no item has metadata.brand (did you mean 'Brand'?)"
    )
    assert hint(filter="metadata.weight < 3") == "no item has metadata.weight"
    assert hint(filter="metadata.Active") == "metadata.Active is text"
    assert hint(filter="double(metadata.Brand) < 3") == "no item has double(metadata.Brand)"
    assert hint(filter="false") == "no item passes the filter"
    assert hint(category="dog").endswith("category 'dog' (did you mean 'Dog > Walking'?)")
    for route in (["trending"], ["items", "a", "together"]):
        assert hint(*route, type="purchase") == "no event of the type 'purchase' is counted"


def test_a_list_that_is_full_or_rightly_empty_has_no_hint(shop):
    cheap = {"filter": 'double(metadata["Retail Price"]) < 13', "category": "Dog > Walking"}
    full, used_up = (shop.read("users", u, "recommendations", **cheap) for u in ("bob", "ann"))
    assert (ids(full), ids(used_up)) == (["a", "b"], [])
    assert "hint" not in full | used_up


@pytest.mark.parametrize(
    ("wrong", "remedy"),
    [
        ("metadata.a = 1", "write =="),
        ("metadata.a AND metadata.b", "write &&"),
        ("metadata.a | metadata.b", "write ||"),
        ("metadata.Qty on Hand > 0", 'metadata["like this"]'),
        ('title.contains("a")', "there are no methods"),
    ],
)
def test_a_filter_in_another_language_gets_the_remedy(start, sqlite_url, wrong, remedy):
    refused = start(sqlite_url).get("/v1/trending", params={"filter": wrong})
    assert (refused.status_code, refused.json()["detail"].endswith(remedy)) == (422, True)


def test_an_import_names_the_items_that_the_catalogue_lacks(api):
    orders = "user,item\nann,a\nann,SHIP\n"
    assert "hint" not in upload(api, orders, dry_run=True).json()
    assert "hint" not in upload(api, orders).json()
    assert "no title: 'SHIP'." in upload(api, "id,title\na,Leash\n", "import-items").json()["hint"]
    assert "no title: 'SHIP'." in upload(api, orders).json()["hint"]
    tried = upload(api, orders + "ann,FEE\n", dry_run=True).json()
    assert "no title: 'SHIP', 'FEE'." in tried["hint"]
    api.call("DELETE", "/v1/items/SHIP")
    assert "hint" not in upload(api, orders, dry_run=True).json()
    assert "hint" not in upload(api, orders).json()

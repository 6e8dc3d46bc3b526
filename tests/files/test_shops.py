"""The exports of Shopify and WooCommerce, with the columns that they really have."""

import pytest

from app.domain.events import Event
from tests.files.reading import events, items, us

SHOPIFY = """\
Handle,Title,Body (HTML),Vendor,Product Category,Type,Tags,Published,Option1 Value,Variant SKU,\
Variant Inventory Tracker,Variant Inventory Qty,Variant Inventory Policy,Variant Price,Image Src,Status
cap,Wool Cap,<p>Warm</p>,Acme,Apparel > Hats,Caps,"wool, sale",TRUE,S,CAP-S,shopify,0,deny,19.50,a.jpg,active
cap,,,,,,,,M,CAP-M,shopify,3,deny,21.00,b.jpg,
cap,,,,,,,,,,,,,,c.jpg,
tea,Tea,,Acme,"Food, Beverages > Tea",,,TRUE,,TEA,shopify,0,continue,4.00,,active
mug,Mug,,Acme,,,,TRUE,,MUG,shopify,0,deny,9.00,,active
mug,,,,,,,,,,,,,,m.jpg,
card,Card,,Acme,,,,TRUE,,CARD,,0,deny,25.00,,active
vase,Vase,,Acme,,,,TRUE,,VASE,shopify,5,deny,30.00,,draft
"""  # noqa: E501
WOOCOMMERCE = """\
ID,Type,SKU,Name,Published,"Visibility in catalog","In stock?","Regular price",Categories,Tags,Parent
1,simple,LAMP,Lamp,1,visible,1,40.5,"Home > Lamps > Desk, Nuts\\, bolts",brass,
2,simple,DRAFT,Draft,'-1,visible,1,5,,,
3,simple,PRIVATE,Private,0,visible,1,5,,,
4,simple,HIDDEN,Hidden,1,hidden,1,5,,,
5,simple,GONE,Gone,1,visible,0,5,,,
6,simple,,No SKU,1,catalog,backorder,5,,,
7,variable,TEE,Tee,1,hidden,1,,Clothes,,
8,variation,TEE-S,Tee - S,1,visible,1,12,,,TEE
"""  # noqa: E501
ORDERS = """\
Name,Email,Financial Status,Paid at,Created at,Lineitem name,Lineitem sku,Cancelled at
#1,ann@example.com,paid,2024-04-26 09:00:00 +0200,2024-04-25 12:00:00 +0200,Cap - S,CAP-S,
#1,,,,,Gift wrap,,
#2,,refunded,,2024-04-27 12:00:00 +0200,Mug,MUG,
#3,bo@example.com,paid,,2024-04-28 12:00:00 +0200,Tea,TEA,2024-04-29 12:00:00 +0200
"""


def available(found):
    return {item_id for item_id, fields in found.items() if fields["available"]}


def test_a_shopify_product_is_one_item_with_its_first_rows_values():
    found = items(SHOPIFY)
    cap = found["cap"]
    assert (list(found), cap["title"]) == (["cap", "tea", "mug", "card", "vase"], "Wool Cap")
    assert set(cap["categories"]) == {"wool", "sale", "Apparel > Hats", "Apparel", "Caps"}
    assert (cap["metadata"]["Variant Price"], cap["metadata"]["Image Src"]) == (19.5, "a.jpg")
    assert found["tea"]["categories"] == ["Food, Beverages > Tea", "Food, Beverages"]
    assert available(found) == {"cap", "tea", "card"}


def test_shopify_variants_can_be_items_that_match_the_orders():
    found = items(SHOPIFY, item_column="Variant SKU")
    assert available(found) == {"CAP-M", "TEA", "CARD"}
    assert (found["CAP-M"]["title"], found["CAP-M"]["metadata"]["Variant Price"]) == (
        "Wool Cap",
        21,
    )


@pytest.mark.parametrize("id_name", ["Handle", "id"])
@pytest.mark.parametrize("between", [0, 1500])
def test_a_later_row_of_an_item_wipes_nothing(id_name, between):
    others = "".join(f"p{n},Product,x\n" for n in range(between))
    found = items(f"{id_name},Title,Tags\ncap,Wool Cap,hats\n{others}cap,,\n")
    assert found["cap"] == {"title": "Wool Cap", "categories": ["hats"]}


def test_a_shops_long_description_is_cut_and_the_product_kept():
    metadata = items(SHOPIFY.replace("Warm", "warm " * 5000))["cap"]["metadata"]
    assert 8000 < len(metadata["Body (HTML)"]) < 16_000


def test_woocommerce_products():
    found = items(WOOCOMMERCE)
    assert available(found) == {"LAMP", "6"}
    assert found["LAMP"]["categories"] == [
        *("Home > Lamps > Desk", "Nuts, bolts", "Home", "Home > Lamps", "brass")
    ]
    assert found["TEE-S"]["categories"] == ["Clothes"]
    assert found["GONE"]["metadata"]["In stock?"] == "0"
    assert found["DRAFT"]["metadata"]["Published"] == -1


def test_a_status_that_says_nothing_of_sales_is_only_metadata():
    assert items("id,status,published\n1,Released,1998\n") == {
        "1": {"metadata": {"status": "Released", "published": 1998}}
    }


def test_shopify_orders():
    assert events(ORDERS) == [
        Event("ann@example.com", "CAP-S", None, us(2024, 4, 25, 10), "purchase"),
        Event("ann@example.com", "Gift wrap", None, us(2024, 4, 25, 10), "purchase"),
        Event("#2", "MUG", None, us(2024, 4, 27, 10), "refund"),
        Event("bo@example.com", "TEA", None, us(2024, 4, 28, 10), "cancellation"),
    ]


def test_orders_imported_with_column_options_keep_their_identity():
    found = events(ORDERS, user_column="Email", item_column="Lineitem sku")
    assert {event.type for event in found} == {None}


def test_variants_without_a_sku_or_with_a_guarded_one_have_the_ids_of_their_orders():
    products = (
        "Handle,Title,Option1 Value,Option2 Value,Variant SKU,Image Src\n"
        "cap,Cap,S,Red,,a.jpg\ncap,,M,Red,'007,\ncap,,,,,b.jpg\nart,'90s Art,Default Title,,,\n"
    )
    orders = (
        "Name,Email,Lineitem name,Lineitem sku\n"
        "#1,a@example.com,Cap - S / Red,\n#1,,Cap - M / Red,'007\n#1,,'90s Art,\n"
    )
    ids = ["Cap - S / Red", "007", "'90s Art"]
    assert list(items(products, item_column="Variant SKU")) == ids
    assert [event.item_id for event in events(orders)] == ids

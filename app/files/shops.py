"""Rewrites the exports of Shopify and WooCommerce as tables with one complete record a row."""

import re
from collections.abc import Iterator, Mapping
from itertools import groupby

from app.files.columns import Layout, plain_name
from app.files.options import ReadOptions
from app.files.table import Cell, Rows, Table, is_blank
from app.files.values.numbers import readings

_YES_OR_NO = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_STOCK = {
    "instock": True, "backorder": True, "onbackorder": True, "preorder": True,
    "outofstock": False, "soldout": False, "discontinued": False,
}  # fmt: skip
_STATUS = {"active": True, "publish": True, "published": True} | dict.fromkeys(
    ("draft", "archived", "unlisted", "inactive", "private", "pending", "trash"), False
)
_ON_SALE = {
    "status": _STATUS | _STOCK,
    "poststatus": _STATUS,
    "published": _YES_OR_NO | {"-1": False, "2": False},  # WooCommerce's draft and pending
    "publishedononlinestore": _YES_OR_NO,
    "visibilityincatalog": {"visible": True, "catalog": True, "search": False, "hidden": False},
    "instock": _YES_OR_NO | _STOCK,
    "stockstatus": _STOCK,
    "availability": _STOCK,
}
"""For each status column, the words that say whether a product is on sale."""
_SPREADSHEET_GUARD = re.compile(r"^'(?=\d+$|[=+\-@])")
"""The apostrophe with which both shops keep a spreadsheet from changing 007 or -1."""
_VARIANT_COLUMN = re.compile(r"variant|option\dvalue|price|sku|barcode|inventory|cost|weight")


def is_on_sale(metadata: Mapping[str, Cell]) -> bool | None:
    """False if any status column says no, True if some say yes, and None if none says either.

    >>> is_on_sale({"Published": 1, "In stock?": 0}), is_on_sale({"status": "Released"})
    (False, None)
    """
    answers = {
        words.get(re.sub(r"['\s_]|\.0$", "", str(value).lower()))
        for name, value in metadata.items()
        if (words := _ON_SALE.get(plain_name(name)))
    } - {None}
    return all(answers) if answers else None


def is_shopify(table: Table) -> bool:
    """Whether the table is a Shopify product export."""
    return not _positions(table).keys().isdisjoint({"handle", "urlhandle"})


def product_table(table: Table, layout: Layout, options: ReadOptions) -> Table | None:
    """The table with one row an item, or None if it is no shop's product export."""
    at = _positions(table)
    if is_shopify(table):
        return _shopify_products(table, layout["item"])
    has_sku_and_stock = at.keys() >= {"sku", "instock"}
    if "id" in at and (has_sku_and_stock or at.keys() & {"visibilityincatalog", "regularprice"}):
        return _woocommerce_products(table, layout["item"], options.item_column is None)
    return None


def _shopify_products(table: Table, id_column: int) -> Table:
    """A product has a row for each variant and image, and only the first describes it."""
    at = _positions(table)
    handle = at.get("handle", at.get("urlhandle"))
    inherited = [not _VARIANT_COLUMN.search(plain_name(name)) for name in table.names]
    quantity = at.get("variantinventoryqty", at.get("inventoryquantity"))
    tracker = at.get("variantinventorytracker", at.get("inventorytracker"))
    policy = at.get("variantinventorypolicy", at.get("continuesellingwhenoutofstock"))
    has_stock = quantity is not None and (tracker, policy) != (None, None)

    def is_sold_out(row: list[Cell]) -> bool:
        return (
            (tracker is None or _word(row, tracker) != "")
            and _word(row, policy) not in ("continue", "true")
            and max(readings(_word(row, quantity)).values(), default=1) <= 0
        )

    def items(rows: Rows) -> Rows:
        for _, group in groupby(rows, lambda pair: _word(pair[1], handle) or pair[0]):
            product = [(line, list(map(_unguarded, row))) for line, row in group]
            for _, row in product if id_column in (at.get("variantsku"), at.get("sku")) else ():
                row[id_column] = _first_filled(row[id_column], _line_name(product[0][1], row, at))
            shared = [c if keep else "" for c, keep in zip(product[0][1], inherited, strict=True)]
            by_id: dict[str, list[tuple[int, list[Cell]]]] = {}
            for line, row in product:
                if not (by_id and is_blank(row[id_column])):  # else it only adds an image
                    by_id.setdefault(str(row[id_column]), []).append((line, row))
            for numbered in by_id.values():
                own = [row for _, row in numbered]
                merged = list(map(_first_filled, *own, shared))
                if has_stock:
                    variants = [r for r in own if _word(r, quantity) or _word(r, policy)]
                    merged.append(not all(map(is_sold_out, variants)) if variants else "")
                yield numbered[0][0], merged

    note = "Shopify products: the rows of one handle are read together"
    if id_column == handle and "variantsku" in at:
        note += "; to match the ids in an order export, pass --item-column 'Variant SKU'"
    return table.rewrite_rows(items, note, added=["In stock"] if has_stock else [])


def _line_name(first: list[Cell], row: list[Cell], at: Mapping[str, int]) -> str:
    """A variant's name in an order export, such as "Cap - S / Red". Empty for an image's row."""
    columns = [at.get(f"option{number}value") for number in (1, 2, 3)]
    values = [str(row[column]).strip() for column in columns if column and _word(row, column)]
    if not _word(first, at.get("title")) or not (values or row is first):
        return ""
    title = str(first[at["title"]]).strip()
    return title if values in ([], ["Default Title"]) else f"{title} - {' / '.join(values)}"


def _woocommerce_products(table: Table, id_column: int, may_use_id: bool) -> Table:
    """A SKU is optional, and a variation has no categories: it names its parent instead."""
    at = _positions(table)
    inherited = [at[name] for name in ("categories", "tags") if name in at]
    statuses = [at[name] for name in ("published", "visibilityincatalog") if name in at]
    parents: dict[str, dict[int, Cell]] = {}
    for row in (list(map(_unguarded, row)) for block in table.blocks() for row in block.rows):
        if "variable" in _word(row, at.get("type")):
            off = [c for c in statuses if is_on_sale({table.names[c]: row[c]}) is False]
            cells = {column: row[column] for column in inherited + off}
            parents[f"id:{_word(row, at['id'])}"] = parents[_word(row, at.get("sku"))] = cells
    parents.pop("", None)

    def items(rows: Rows) -> Rows:
        for line, cells in rows:
            row = list(map(_unguarded, cells))
            for column, cell in parents.get(_word(row, at.get("parent")), {}).items():
                row[column] = cell if column in statuses else _first_filled(row[column], cell)
            if may_use_id:
                row[id_column] = _first_filled(row[id_column], row[at["id"]])
            yield line, row

    note = "WooCommerce products" + (": one without a SKU goes by its ID" if may_use_id else "")
    return table.rewrite_rows(items, note)


def order_table(table: Table, layout: Layout, options: ReadOptions) -> tuple[Table, Layout]:
    """Complete the lines of a Shopify order export from each order's first. Others pass as is."""
    at = _positions(table)
    if not plain_name(table.names[layout["item"]]).startswith("lineitem"):
        return table, layout
    user, item, number = layout["user"], layout["item"], at.get("name")
    shared = [layout[role] for role in ("user", "time") if role in layout]
    # Imports that name the item column have always stored no type, and must still match.
    add_type = "type" not in layout and options.item_column is options.type_column is None

    def events(rows: Rows) -> Rows:
        for first, line, row in _with_first_row_of_order(rows, number):
            for column in shared:
                row[column] = _first_filled(row[column], first[column])
            if number is not None:
                row[user] = _first_filled(row[user], first[number])
            if options.item_column is None:
                row[item] = _unguarded(row[item])
            if "lineitemname" in at:
                row[item] = _first_filled(row[item], row[at["lineitemname"]])
            yield line, [*row, _order_type(first, at)] if add_type else row

    note = "Shopify orders: a missing email is the order's name, and a missing SKU the product's"
    if not add_type:
        return table.rewrite_rows(events, note), layout
    return table.rewrite_rows(events, note, ["order status"]), layout | {"type": len(table.names)}


def _with_first_row_of_order(
    rows: Rows, number: int | None
) -> Iterator[tuple[list[Cell], int, list[Cell]]]:
    """Yield each line and row, preceded by the first row of its order."""
    first: list[Cell] = []
    for line, row in rows:
        if not first or number is None or _word(row, number) not in ("", _word(first, number)):
            first = row
        yield first, line, row


def _order_type(row: list[Cell], at: Mapping[str, int]) -> str:
    status = _word(row, at.get("financialstatus"))
    if status == "voided" or _word(row, at.get("cancelledat", at.get("canceledat"))):
        return "cancellation"
    return "refund" if status == "refunded" else "purchase"


def _positions(table: Table) -> dict[str, int]:
    """Each column by its plain name. Of two with one name, the first counts."""
    return {plain_name(name): column for column, name in reversed(list(enumerate(table.names)))}


def _word(row: Cell, column: int | None) -> str:
    """The cell in lower case, or "" if it is blank or the file has no such column."""
    return "" if column is None or is_blank(row[column]) else str(row[column]).strip().lower()


def _unguarded(cell: Cell) -> Cell:
    is_guarded = isinstance(cell, str) and cell.startswith("'") and not cell.endswith("'")
    return _SPREADSHEET_GUARD.sub("", cell) if is_guarded else cell


def _first_filled(*cells: Cell) -> Cell:
    return next((cell for cell in cells if not is_blank(cell)), cells[0])

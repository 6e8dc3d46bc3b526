"""The columns of a catalogue file."""

import re

from app.files.columns import (
    ITEM_ID_NAMES,
    ITEM_WORDS,
    Role,
)

_TITLE_NAMES = (
    "title", *(word + "title" for word in ITEM_WORDS), "name",
    *(word + "name" for word in ITEM_WORDS), "primarytitle", "displayname",
)  # fmt: skip
_CATEGORY_NAMES = (
    "categories", "category", "genres", "genre", "tags", "labels", "categoryname",
    "productcategory", "tag",
)  # fmt: skip
_CATEGORY_LEVEL = re.compile(r"(category|genre)l?\d|subcategory")
ROLES = (
    Role("item", (*ITEM_ID_NAMES, "id", *ITEM_WORDS, "handle", "urlhandle"), required=True),
    Role("title", _TITLE_NAMES),
    Role("categories", _CATEGORY_NAMES),
    Role("available", ("available", "isavailable")),
    Role("hidden", ("ishidden", "hidden")),
    Role("boost", ("boost",)),
    Role("boost_until", ("boostuntil",)),
    Role("metadata", ("metadata",)),
)
_PUBLISHED_NAMES = (
    "publishedat", "publishedon", "publishat", "publishdate", "publisheddate", "publicationdate",
    "datepublished", "pubdate", "availablefrom", "availabilitydate", "postdate",
    "creationtimestamp", "createdat", "datecreated", "timestamp", "published",
)  # fmt: skip
_UNTIL_NAMES = (
    "availableuntil", "availableto", "unpublishat", "expiresat", "expirationdate", "expirydate",
    "expires", "validuntil",
)  # fmt: skip
DATE_ROLES = (Role("published_at", _PUBLISHED_NAMES), Role("available_until", _UNTIL_NAMES))


def is_category_name(name: str) -> bool:
    """Whether a normalised column name is a usual one for categories."""
    return name in _CATEGORY_NAMES or bool(_CATEGORY_LEVEL.fullmatch(name))

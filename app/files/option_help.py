"""What each of `ReadOptions` means, for the command line and the OpenAPI page alike."""

_COLUMN = "a name, a position from 1, or `none`."

_FORMAT_HELP = {
    "format": "csv (with any delimiter), jsonl, json, xlsx or parquet.",
    "encoding": "Such as utf-8 or cp1252.",
    "delimiter": "comma, semicolon, tab, pipe, space, or the characters themselves.",
    "sheet": "The workbook's sheet.",
    "header": "Whether the first row names the columns.",
    "date_order": "dmy, mdy or ymd.",
    "decimal": "point or comma.",
    "timezone": "Of times that name none, such as Europe/Paris. By default UTC.",
    "skip_bad_lines": "Leave out lines that cannot be read, instead of stopping.",
}

EVENT_OPTIONS = {
    "user_column": f"The user's id: {_COLUMN}",
    "item_column": f"The item's id: {_COLUMN}",
    "rating_column": f"The rating: {_COLUMN}",
    "time_column": f"The time: {_COLUMN}",
    "type_column": f"The event's type: {_COLUMN}",
    "weight_column": f"The weight: {_COLUMN}",
    "event_id_column": f"The event's id: {_COLUMN}",
    "as_type": "Give every event this type, such as purchase for a file of orders.",
    "exclude_type": "Leave out the events of this type, in upper or lower case. Repeatable.",
    "rating_type": "Only events of this type have a rating. Repeatable.",
    "unrated": "The number that stands for no rating, such as 0.",
    **_FORMAT_HELP,
}

ITEM_OPTIONS = {
    "item_column": EVENT_OPTIONS["item_column"],
    "title_column": f"The title: {_COLUMN}",
    "categories_column": f"The categories: {_COLUMN}",
    "published_at_column": f"When the item is published: {_COLUMN}",
    "available_until_column": f"When the item expires: {_COLUMN}",
    "availability_column": "Stock counts, or yes and no. An item with 0 or no is in no list. "
    "Repeatable.",
    "exclude_column": "Keep this column out of the metadata, such as a cost price. Repeatable.",
    **_FORMAT_HELP,
}

IMPRESSION_OPTIONS = {
    "user_column": EVENT_OPTIONS["user_column"],
    "item_column": f"The list of items, or one item of it: {_COLUMN}",
    "time_column": EVENT_OPTIONS["time_column"],
    "position_column": f"The item's position, where each has a row: {_COLUMN}",
    "list_id_column": f"The list's id: {_COLUMN}",
    "placement_column": f"Where the list was shown: {_COLUMN}",
    **_FORMAT_HELP,
}

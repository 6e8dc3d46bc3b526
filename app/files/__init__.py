"""Reads and writes files of events, items and impressions.

`formats/` opens any file as a `Table` of raw cells, `columns.py` finds what each column holds, and
`values/` parses the cells. `events/`, `items/` and `impressions.py` join these into records, which
wait in a `CheckedFile` until the whole file has passed. `export.py` writes files that read back.
"""

from app.files.checked import CheckedFile
from app.files.events.read import read_events
from app.files.export import write_events, write_items
from app.files.impressions import read_impressions
from app.files.items.read import read_items
from app.files.items.row import ItemRow

__all__ = [
    "CheckedFile",
    "ItemRow",
    "read_events",
    "read_impressions",
    "read_items",
    "write_events",
    "write_items",
]

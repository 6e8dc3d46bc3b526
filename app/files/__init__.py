"""Files as people have them: read and checked whole, or written so that they read back exactly."""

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

"""One row of a catalogue file, and how it changes a stored item."""

from typing import Any, NamedTuple

from app.domain.items import (
    ItemFields,
)
from app.files.shops import is_on_sale


class ItemRow(NamedTuple):
    """What one row of a catalogue file says about an item."""

    item_id: str
    fields: ItemFields
    metadata_keys: list[str] | None
    """The keys that the row sets or clears. None if it replaces all of the metadata."""

    def over(self, stored_metadata: dict[str, Any]) -> ItemFields:
        """The fields to set on an item that has this metadata now."""
        fields, given = self.fields.copy(), self.fields.get("metadata", {})
        if keys := self.metadata_keys:
            merged = stored_metadata | given
            fields["metadata"] = {k: v for k, v in merged.items() if k in given or k not in keys}
        if "available" not in fields and keys and is_on_sale(given) is not None:
            # Judged with the stored keys, so that a draft stays hidden when its stock returns.
            fields["available"] = bool(is_on_sale(fields["metadata"]))
        return fields

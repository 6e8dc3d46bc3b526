import { api } from "../../api.js";
import { itemCell, pageHeading } from "../../ui/blocks.js";
import { el } from "../../ui/dom.js";
import { search } from "../../ui/search.js";
import { pagedTable } from "../../ui/table.js";
import { steeringBadge } from "./steering.js";

const COLUMNS = [
  { heading: "Item", cell: (item) => itemCell(item, steeringBadge(item)) },
  { heading: "Id", kind: "id", cell: (item) => el("code", {}, item.item_id) },
];

export function itemsPage() {
  const find = (q) =>
    pagedTable(COLUMNS, {
      loadPage: (cursor) => api.items({ q, cursor, limit: 25 }),
      name: "items",
      whenEmpty: q
        ? `No item has “${q}” in its title, or as its id.`
        : "Items appear with their first event, or by “driftrec import-items FILE”.",
    });
  return [
    pageHeading("Items", "Open one to see similar items, hide or boost it."),
    search("Search by title or id", find),
  ];
}

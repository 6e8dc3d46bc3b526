import { api, orNull } from "../../api.js";
import { href } from "../../places.js";
import {
  card,
  columns,
  empty,
  facts,
  itemCell,
  nameOf,
  pageHeading,
  stack,
} from "../../ui/blocks.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { panel } from "../../ui/panel.js";
import { table } from "../../ui/table.js";
import { steeringCards } from "./steering.js";

const SIMILAR_COLUMNS = [
  { heading: "Item", cell: (item) => itemCell(item) },
  { heading: "Similarity", kind: "number", cell: (item) => format.score(item.score) },
];

export async function itemPage(itemId) {
  const item = await orNull(api.item(itemId));
  if (!item) {
    const back = el("a", { href: href("items") }, "Search the catalogue");
    return [pageHeading(itemId), empty("No item has this id.", back)];
  }
  const steering = panel(async () => steeringCards(await api.item(itemId), steering.refresh));
  return [
    pageHeading(nameOf(item), item.categories.join(" · ")),
    columns(stack(steering, detailsCard(item)), similarCard(itemId)),
  ];
}

function detailsCard({ item_id, metadata, published_at, available_until }) {
  const asText = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  const fields = Object.entries(metadata).map(([name, value]) => [name, asText(value)]);
  return card(
    { title: "Details" },
    facts(
      ["Id", el("code", {}, item_id)],
      published_at && ["Published", format.moment(published_at)],
      available_until && ["Available until", format.moment(available_until)],
      ...fields,
    ),
  );
}

function similarCard(itemId) {
  return card(
    { title: "Similar items", hint: "By who takes them up, and by their content." },
    panel(async () => {
      const { items } = await api.similar(itemId, { metadata: true });
      return items.length
        ? table(SIMILAR_COLUMNS, items)
        : empty("Nothing is known to be like it yet.");
    }),
  );
}

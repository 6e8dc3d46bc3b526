import { api, orNull } from "../../api.js";
import { href } from "../../places.js";
import { card, columns, empty, itemLink, pageHeading, stack } from "../../ui/blocks.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { panel } from "../../ui/panel.js";
import { pagedTable } from "../../ui/table.js";
import { listCard } from "./list.js";
import { tasteCards } from "./taste.js";

const HISTORY_COLUMNS = [
  { heading: "Item", cell: itemLink },
  { heading: "Event", kind: "number", cell: whatHappened },
  { heading: "When", kind: "number", cell: (event) => format.date(event.timestamp) },
];

export async function userPage(userId) {
  const [user, stats, { event_types }] = await Promise.all([
    orNull(api.user(userId)),
    api.stats(),
    api.eventTypes(),
  ]);
  if (!user) {
    const back = el("a", { href: href("users") }, "Find a user");
    return [pageHeading(userId), empty("No user has this id.", back)];
  }

  const summary = panel(async () => {
    const { event_count, last_event_at } = await api.user(userId);
    return `A user with ${format.counted(event_count, "event")}, the last on ${format.date(last_event_at)}`;
  });
  const taste = panel(() => tasteCards(userId));
  const history = panel(() =>
    pagedTable(HISTORY_COLUMNS, {
      loadPage: (cursor) => api.history(userId, { cursor, limit: 10 }),
      name: "ratings",
    }),
  );
  const refresh = () => Promise.all([summary, taste, history].map((part) => part.refresh()));

  return [
    pageHeading(userId, summary),
    columns(taste, stack(listCard(userId, stats.rating_scale, event_types, refresh))),
    card({ title: "History" }, history),
  ];
}

function whatHappened({ type, rating }) {
  const parts = [type, rating === null ? null : format.plain(rating)];
  return parts.filter(Boolean).join(" · ") || "–";
}

import { api } from "../../api.js";
import { href } from "../../places.js";
import { pageHeading } from "../../ui/blocks.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { search } from "../../ui/search.js";
import { pagedTable } from "../../ui/table.js";

const COLUMNS = [
  { heading: "User", cell: ({ user_id: id }) => el("a.name", { href: href("users", id) }, id) },
  { heading: "Events", kind: "number", cell: (user) => format.count(user.event_count) },
  { heading: "Last event", kind: "number", cell: (user) => format.date(user.last_event_at) },
];

export function usersPage() {
  const find = (q) =>
    pagedTable(COLUMNS, {
      loadPage: (cursor) => api.users({ q, cursor, limit: 25 }),
      name: "users",
      whenEmpty: q ? `No user's id begins with “${q}”.` : "Users appear with their first event.",
    });
  return [
    pageHeading("Users", "Open one to see their taste and their list."),
    search("Find a user by id", find),
  ];
}

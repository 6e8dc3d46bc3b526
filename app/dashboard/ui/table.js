// Tables. A column is `{ heading, cell, kind }`, where `kind` holds classes such as "number".
// On a phone, a cell of the kind "own-line" makes its row wrap, and the others show their headings.

import { empty } from "./blocks.js";
import { button } from "./controls.js";
import { el } from "./dom.js";

export function table(columns, entries) {
  const headings = columns.map(({ heading, kind = "" }) =>
    el("th", { scope: "col", className: kind }, heading),
  );
  const body = el("tbody", {}, rows(columns, entries));
  return el("div.scrolls", {}, el("table.rows", {}, el("thead", {}, el("tr", {}, headings)), body));
}

/** `loadPage(cursor)` gives an answer of the API, whose field `name` holds the entries. */
export async function pagedTable(columns, { loadPage, name, whenEmpty }) {
  let page = await loadPage();
  if (!page[name].length) return empty(whenEmpty);

  const element = table(columns, page[name]);
  const more = button("Show more", showMore, { className: "more", hidden: !page.next_cursor });

  async function showMore() {
    page = await loadPage(page.next_cursor);
    const added = rows(columns, page[name]);
    element.querySelector("tbody").append(...added);
    added[0]?.querySelector("a")?.focus({ preventScroll: true });
    more.hidden = !page.next_cursor;
  }
  return [element, more];
}

function rows(columns, entries) {
  const cells = (entry) =>
    columns.map(({ heading, cell, kind = "" }) => {
      const element = el("td", { className: kind }, cell(entry));
      element.dataset.heading = heading;
      return element;
    });
  return entries.map((entry) => el("tr", {}, cells(entry)));
}

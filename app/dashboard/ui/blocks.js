// What pages are built from.

import { href } from "../places.js";
import { el } from "./dom.js";

/** A page's heading. It also sets the title of the browser's tab. */
export function pageHeading(title, ...summary) {
  document.title = `${title} · driftrec`;
  return el("header.page-heading", {}, el("h1", {}, title), el("div", {}, summary));
}

export function card({ title, hint, control }, ...content) {
  const heading = [el("h2", {}, title), hint && el("p.hint", {}, hint), control];
  return el("section.card", { ariaLabel: title }, el("header.card-heading", {}, heading), content);
}

export const columns = (...children) => el("div.columns", {}, children);
export const stack = (...children) => el("div.stack", {}, children);
export const badge = (text, tone = "plain") => el(`span.badge.${tone}`, {}, text);

/** Each is `[label, value, note]`. */
export function tiles(...figures) {
  const tile = ([label, value, note]) =>
    el("div.card", {}, el("dt", {}, label), el("dd", {}, value), el("dd.hint", {}, note));
  return el("dl.tiles", {}, figures.map(tile));
}

/** Each is `[label, value]`, or false to be left out. */
export function facts(...pairs) {
  const fact = ([label, value]) => el("div", {}, el("dt", {}, label), el("dd", {}, value));
  return el("dl.facts", {}, pairs.filter(Boolean).map(fact));
}

export function empty(message, ...more) {
  return el("div.empty", {}, el("p", {}, message), more);
}

export const nameOf = (item) => item.title || item.item_id;

export function itemLink(item) {
  return el("a.name", { href: href("items", item.item_id) }, nameOf(item));
}

/** An item's name, with its categories below. */
export function itemCell(item, ...badges) {
  return el(
    "div.item",
    {},
    el("div", {}, itemLink(item), badges),
    el("div.hint", {}, item.categories.join(" · ")),
  );
}

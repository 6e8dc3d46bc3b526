// A user's current list. Each of an entry's buttons records a real event, and the list shows what moved.

import { api } from "../../api.js";
import { intervalMeter } from "../../charts/meters.js";
import { badge, card, empty, itemCell, itemLink, nameOf } from "../../ui/blocks.js";
import { button, form, select } from "../../ui/controls.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { panel } from "../../ui/panel.js";
import { toast } from "../../ui/toast.js";
import { interval, ratingChoices } from "./ratings.js";

const ORDERS = { relevance: "By relevance", newest: "Newest first" };
const TYPES_OFFERED = 3;
const REASONS = { new: "New in the catalogue", trending: "Trending", well_rated: "Well rated" };

/** `scale` is null while the log holds no rating. */
export function listCard(userId, scale, eventTypes, onChange) {
  const orders = scale ? { ...ORDERS, rating: "By rating" } : ORDERS;
  const order = select(orders, { ariaLabel: "Order of the list" });
  const expression = el("input.code", {
    ariaLabel: "Filter",
    placeholder: 'metadata.price < 50 && !("sale" in categories)',
    spellcheck: false,
  });
  const choices = eventChoices(scale, eventTypes);
  let filter;
  let shownIds = null;

  const list = panel(async () => {
    const earlierIds = shownIds;
    let items;
    try {
      const query = { rank_by: order.value, filter, metadata: true, explain: true };
      ({ items } = await api.recommendations(userId, query));
    } catch (error) {
      if (error.status !== 422) throw error;
      return el("p.refusal", { role: "alert" }, error.message);
    }
    shownIds = items.map((item) => item.item_id);
    if (!items.length && filter)
      return empty("No item that is new to this user passes the filter.");
    if (!items.length) return empty("This user has had every item that is available.");
    return el(
      "ol.offers",
      {},
      items.map((item, place) => offer(item, place, earlierIds)),
    );
  });
  order.onchange = askAgain;

  function askAgain() {
    filter = expression.value.trim() ? expression.value : undefined;
    shownIds = null;
    return list.refresh();
  }

  function offer(item, place, earlierIds) {
    const moved = earlierIds && movement(earlierIds.indexOf(item.item_id), place);
    return el(
      "li",
      {},
      itemCell(item, item.boosted && badge("Boosted", "accent"), moved),
      scale && prediction(item, scale),
      eventButtons(item, place, choices, (event) => record(item, event)),
      reason(item),
    );
  }

  async function record(item, { rating, type }) {
    await api.record({ user_id: userId, item_id: item.item_id, rating, type });
    await Promise.all([list.refresh(), onChange()]);
    const done = rating === undefined ? "Recorded" : `Gave ${format.plain(rating)} to`;
    toast(
      el("span", {}, `${done} “${nameOf(item)}”.`),
      button("Undo", () => undo(item)),
    );
  }

  /** The list holds only items new to the user, so this erases the one event. */
  async function undo(item) {
    await api.erase(userId, item.item_id);
    await Promise.all([list.refresh(), onChange()]);
    toast("Undone.");
  }

  const hint = scale
    ? "Predicted ratings with 90% intervals. Rate one to see the list change."
    : "Record an event with one to see the list change.";
  return card(
    { title: "Recommended now", hint, control: order },
    form("Filter", askAgain, expression),
    list,
  );
}

function reason({ reason: word, because }) {
  const links = because.map((own, n) => [n ? ", " : " ", itemLink(own)]);
  const lead = [REASONS[word], links.length && "Because of"].filter(Boolean).join(" · ");
  return el("p.hint.reason", {}, lead, links);
}

function movement(from, to) {
  if (from < 0) return badge("New", "good");
  return from !== to && badge(from > to ? `↑ ${from - to}` : `↓ ${to - from}`);
}

function prediction(item, scale) {
  const range = interval(item, scale);
  const show = scale.high - scale.low < 2 ? format.figure : format.rating;
  return el(
    "div.prediction",
    {},
    el("b", {}, show(range.value)),
    el("span.hint", {}, `${show(range.low)} to ${show(range.high)}`),
    intervalMeter(range, scale),
  );
}

/** Ratings, or else the commonest types of event. Each is `[label, event]`. */
function eventChoices(scale, eventTypes) {
  if (scale) return ratingChoices(scale).map((rating) => [format.plain(rating), { rating }]);
  const commonest = eventTypes.slice(0, TYPES_OFFERED).map(({ type }) => [type, { type }]);
  return commonest.length ? commonest : [["Seen", {}]];
}

function eventButtons(item, place, choices, record) {
  const choice = ([label, event], n) =>
    button(label, () => record(event), { name: `record-${place}-${n}` });
  const group = { role: "group", ariaLabel: `Record an event with ${nameOf(item)}` };
  return el("div.rate", group, choices.map(choice));
}

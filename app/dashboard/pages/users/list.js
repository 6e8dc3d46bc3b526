// A user's current list. Rating an entry records a real event, and the list shows what moved.

import { api } from "../../api.js";
import { intervalMeter } from "../../charts/meters.js";
import { badge, card, empty, itemCell, nameOf } from "../../ui/blocks.js";
import { button, select } from "../../ui/controls.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { panel } from "../../ui/panel.js";
import { toast } from "../../ui/toast.js";
import { interval, ratingChoices } from "./ratings.js";

const ORDERS = { relevance: "By relevance", rating: "By rating" };

/** `scale` is null while the log holds no rating. */
export function listCard(userId, scale, onChange) {
  const order = select(ORDERS, { ariaLabel: "Order of the list", hidden: !scale });
  let shownIds = null;

  const list = panel(async () => {
    const { items } = await api.recommendations(userId, { rank_by: order.value, metadata: true });
    const earlierIds = shownIds;
    shownIds = items.map((item) => item.item_id);
    if (!items.length) return empty("This user has had every item that is available.");
    return el(
      "ol.offers",
      {},
      items.map((item, place) => offer(item, place, earlierIds)),
    );
  });
  order.onchange = () => {
    shownIds = null;
    list.refresh();
  };

  function offer(item, place, earlierIds) {
    const moved = earlierIds && movement(earlierIds.indexOf(item.item_id), place);
    return el(
      "li",
      {},
      itemCell(item, item.boosted && badge("Boosted", "accent"), moved),
      scale && prediction(item, scale),
      ratingButtons(item, place, scale, (rating) => record(item, rating)),
    );
  }

  async function record(item, rating) {
    await api.record({ user_id: userId, item_id: item.item_id, rating });
    await Promise.all([list.refresh(), onChange()]);
    const done = rating === null ? "Recorded" : `Gave ${format.plain(rating)} to`;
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
    : "Mark one as seen to see the list change.";
  return card({ title: "Recommended now", hint, control: order }, list);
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

function ratingButtons(item, place, scale, rate) {
  const choice = (rating, n) =>
    button(rating === null ? "Seen" : format.plain(rating), () => rate(rating), {
      name: `rate-${place}-${n}`,
    });
  const choices = scale ? ratingChoices(scale) : [null];
  return el("div.rate", { role: "group", ariaLabel: `Rate ${nameOf(item)}` }, choices.map(choice));
}

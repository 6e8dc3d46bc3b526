// Hiding and boosting an item.

import { api } from "../../api.js";
import { badge, card } from "../../ui/blocks.js";
import { button, field, form, select } from "../../ui/controls.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { toast } from "../../ui/toast.js";

const DAYS = { 0: "No end", 1: "1 day", 7: "1 week", 30: "30 days" };

export function steeringBadge(item) {
  if (!item.available) return badge("Hidden", "warning");
  if (isUnreleased(item)) return badge("Not yet published", "warning");
  if (isExpired(item)) return badge("Expired", "warning");
  return isBoosted(item) && badge(`Boost × ${format.plain(item.boost)}`, "accent");
}

export function steeringCards(item, onChange) {
  async function change(fields, message) {
    await api.changeItem(item.item_id, fields);
    await onChange();
    toast(message);
  }
  return [visibilityCard(item, change), boostCard(item, change)];
}

function visibilityCard(item, change) {
  const { available } = item;
  const isDue = !isUnreleased(item) && !isExpired(item);
  const [hint, label, message] = available
    ? [
        isDue ? "It may appear in any list." : "Its dates keep it out of every list.",
        "Hide",
        "Hidden from every list.",
      ]
    : ["It is hidden from every list. Its events still count.", "Show", "Back in the lists."];
  const toggle = () => change({ available: !available }, message);
  return card({
    title: "Visibility",
    hint,
    control: button(label, toggle, { name: "visibility" }),
  });
}

function boostCard(item, change) {
  const factor = el("input", {
    type: "number",
    name: "factor",
    min: 0,
    step: "any",
    required: true,
  });
  factor.value = isBoosted(item) ? item.boost : 2;
  const days = select(DAYS, { name: "days" });

  function boost() {
    const until = Number(days.value) ? Date.now() / 1000 + days.value * format.DAY_S : null;
    return change({ boost: factor.valueAsNumber, boost_until: until }, "Boost set.");
  }
  const remove = () => change({ boost: 1, boost_until: null }, "Boost removed.");

  const end = item.boost_until ? `until ${format.moment(item.boost_until)}` : "with no end";
  return card(
    {
      title: "Boost",
      hint: "Multiplies its odds in lists by relevance, and changes nothing else.",
      control: isBoosted(item) && button("Remove", remove),
    },
    isBoosted(item) && el("p.notice", {}, `Boosted × ${format.plain(item.boost)}, ${end}.`),
    form("Set boost", boost, field("Factor", factor), field("Lasts", days)),
  );
}

const isUnreleased = (item) => Date.parse(item.published_at) > Date.now();
const isExpired = (item) => Date.parse(item.available_until) <= Date.now();

function isBoosted({ boost, boost_until }) {
  return boost !== 1 && (!boost_until || Date.parse(boost_until) > Date.now());
}

// The types of event: what the site says each is worth, and what the model has learned of it.

import { api } from "../api.js";
import { badge, card, empty, facts, pageHeading } from "../ui/blocks.js";
import { form } from "../ui/controls.js";
import { el } from "../ui/dom.js";
import * as format from "../ui/format.js";
import { panel } from "../ui/panel.js";
import { table } from "../ui/table.js";
import { toast } from "../ui/toast.js";
import { retrainer } from "./models/retrain.js";

export function eventTypesPage() {
  const types = panel(async () => typeTable((await api.eventTypes()).event_types, types.refresh));
  const { control, status } = retrainer(types.refresh);
  return [
    pageHeading("Event types", "What each is worth to you, and what it says about a user."),
    card({ title: "Types", hint: "A value holds from the next retrain.", control }, types, status),
    card(
      { title: "What the columns mean" },
      el(
        "div.glossary",
        {},
        facts(
          ["Value", "Lists aim at events in proportion. 0 is evidence only. Below 0 is a dislike."],
          ["Evidence", "Learned: how much it says of the user's other choices. 1 is average."],
          ["Conversion", "Learned: how often a valued event with the item follows. 1 is average."],
        ),
      ),
    ),
  ];
}

function typeTable(types, onChange) {
  if (!types.length) return empty("No event has a type yet, such as “view” or “purchase”.");

  function valueForm(entry) {
    const place = types.indexOf(entry);
    const input = el("input", {
      type: "number",
      name: `value-${place}`,
      ariaLabel: `Value of ${entry.type}`,
      step: "any",
      required: true,
      value: entry.value,
    });
    async function save() {
      await api.setValue(entry.type, input.valueAsNumber);
      await onChange();
      toast(`“${entry.type}” is worth ${format.plain(input.valueAsNumber)} from the next retrain.`);
    }
    return form("Set", save, input);
  }

  const name = (entry) => [
    el("b", {}, entry.type),
    isPending(entry) && badge("Pending", "warning"),
  ];
  const columns = [
    { heading: "Type", kind: "own-line", cell: name },
    { heading: "Events", kind: "number", cell: (entry) => format.count(entry.count) },
    { heading: "Evidence", kind: "number", cell: (entry) => format.score(entry.learned?.evidence) },
    {
      heading: "Conversion",
      kind: "number",
      cell: (entry) => format.score(entry.learned?.conversion),
    },
    { heading: "Value", kind: "number", cell: valueForm },
  ];
  const waiting = "The active model aims at other values. Retrain to use these.";
  return [types.some(isPending) && el("p.notice", {}, waiting), table(columns, types)];
}

const isPending = ({ value, learned }) => value !== (learned?.value ?? 1);

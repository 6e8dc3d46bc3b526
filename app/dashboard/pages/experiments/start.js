// The form that starts an experiment.

import { api } from "../../api.js";
import { card } from "../../ui/blocks.js";
import { button, field, form } from "../../ui/controls.js";
import { el } from "../../ui/dom.js";
import { toast } from "../../ui/toast.js";

export function startCard(onStarted) {
  const name = el("input", { required: true, placeholder: "home-page" });
  const rows = el(
    "div.stack.whole",
    {},
    variantRow("trending", 50, '{"personal": false}'),
    variantRow("personal", 50, "{}"),
  );
  const refusal = el("p.refusal.whole", { role: "alert" });
  const add = button("Add a variant", () => {
    rows.append(variantRow("", 0, "{}"));
    rows.lastChild.querySelector("input").focus();
  });

  async function start() {
    refusal.textContent = "";
    try {
      // Putting it again would throw its results away.
      const { experiments } = await api.experiments();
      if (experiments.some((each) => each.name === name.value)) {
        throw new Error(`“${name.value}” is running already.`);
      }
      await api.startExperiment(name.value, variantsOf([...rows.children]));
    } catch (error) {
      refusal.textContent = error.message;
      return;
    }
    await onStarted();
    toast(`Started. Ask for lists with experiment=${name.value}, and report each one's list_id.`);
    name.value = "";
  }

  const hint =
    "The first variant is the baseline. Options are a list's, in JSON, such as " +
    '{"diversity": 0.3}. A row without a name is left out.';
  return card(
    { title: "Start an experiment", hint },
    form("Start", start, field("Name", name), rows, refusal, add),
  );
}

function variantRow(name, percent, options) {
  return el(
    "fieldset.variant",
    {},
    field("Variant", el("input", { name: "variant", value: name })),
    field(
      "% of users",
      el("input", { name: "percent", type: "number", step: "any", value: percent }),
    ),
    field("Options", el("input.code", { name: "options", value: options, spellcheck: false })),
  );
}

/** Pairs of name and variant, in order. */
function variantsOf(rows) {
  const pairs = rows
    .map((row) => row.elements)
    .filter(({ variant }) => variant.value)
    .map(({ variant, percent, options }) => [
      variant.value,
      { share: percent.value / 100, options: parsed(options.value || "{}", variant.value) },
    ]);
  if (new Map(pairs).size < pairs.length) throw new Error("Two variants have the same name.");
  return pairs;
}

function parsed(text, variant) {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Error(`The options of “${variant}” are not JSON: ${error.message}`);
  }
}

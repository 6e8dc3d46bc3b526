import { api } from "../../api.js";
import { href } from "../../places.js";
import { card, empty, facts } from "../../ui/blocks.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { panel } from "../../ui/panel.js";
import { retrainer } from "../models/retrain.js";

export function activeModelCard() {
  const summary = panel(async () => describe(await api.models()));
  const { control, status } = retrainer(summary.refresh);
  return card(
    {
      title: "Active model",
      hint: "Users' tastes follow each event. Training relearns the items.",
      control,
    },
    summary,
    status,
  );
}

function describe({ models, schedule_held }) {
  const model = models.find((each) => each.active);
  if (!model) return empty("Nothing is trained yet, so lists go by what is trending.");

  const { rmse, baseline_rmse } = model.validation;
  const link = el("a", { href: href("models", model.version) }, `Version ${model.version}`);
  return facts(
    ["Serving", [link, schedule_held && ", rolled back"]],
    ["Trained", format.moment(model.created_at)],
    ["Learned from", format.counted(model.events, "event")],
    rmse !== undefined && [
      "Held-out RMSE",
      `${format.figure(rmse)}, against the mean's ${format.figure(baseline_rmse)}`,
    ],
  );
}

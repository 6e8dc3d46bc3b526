import { api } from "../../api.js";
import { href } from "../../places.js";
import { badge, card, empty, pageHeading } from "../../ui/blocks.js";
import { button } from "../../ui/controls.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { panel } from "../../ui/panel.js";
import { table } from "../../ui/table.js";
import { toast } from "../../ui/toast.js";
import { retrainer } from "./retrain.js";
import { versionDetails } from "./version.js";

/** With no version named, the active one is shown. */
export function modelsPage(named) {
  const versions = panel(async () => versionTable(await api.models(), refresh));
  const details = panel(async () => {
    const { models } = await api.models();
    const model = models.find((each) => (named ? `${each.version}` === named : each.active));
    if (model) return versionDetails(model);
    return named ? empty(`Version ${named} is not among those that are kept.`) : null;
  });
  const { control, status } = retrainer(refresh);

  function refresh() {
    return Promise.all([versions.refresh(), details.refresh()]);
  }

  return [
    pageHeading("Models", "What each training run has learned."),
    card({ title: "Versions", control }, versions, status),
    details,
  ];
}

function versionTable({ models, active_version, schedule_held }, onChange) {
  if (!models.length) return empty("No model has been trained yet.");

  async function activate(version) {
    await api.activate(version);
    await onChange();
    toast(`Version ${version} now serves.`);
  }

  function action({ version, active }) {
    if (active) return badge("Active", "good");
    const label = version < active_version ? "Roll back" : "Activate";
    return button(label, () => activate(version), { ariaLabel: `${label}: version ${version}` });
  }

  const link = ({ version }) =>
    el("a.name", { href: href("models", version) }, `Version ${version}`);
  const isRated = models.some((model) => model.ratings);
  const [heading, score] = isRated ? ["RMSE", "rmse"] : ["Log loss", "log_loss"];
  const columns = [
    { heading: "Model", cell: link },
    { heading: "Trained", kind: "wide-only", cell: (model) => format.moment(model.created_at) },
    { heading: "Events", kind: "number wide-only", cell: (model) => format.count(model.events) },
    { heading, kind: "number", cell: (model) => format.figure(model.validation[score]) },
    { heading: "State", kind: "number", cell: action },
  ];
  const held = "After a rollback, scheduled runs wait until you retrain.";
  return [table(columns, models), schedule_held && el("p.notice", {}, held)];
}

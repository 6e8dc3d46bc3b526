import { api } from "../../api.js";
import { empty, pageHeading } from "../../ui/blocks.js";
import { panel } from "../../ui/panel.js";
import { resultsCard } from "./results.js";
import { startCard } from "./start.js";

export function experimentsPage() {
  const running = panel(async () => {
    const { experiments } = await api.experiments();
    if (!experiments.length) return empty("No experiment is running.");
    return experiments.map((experiment) => resultsCard(experiment, running.refresh));
  });
  return [
    pageHeading("Experiments", "Give users different lists, and see which are taken more."),
    running,
    startCard(running.refresh),
  ];
}

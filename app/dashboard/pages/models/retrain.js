// Starts a training run, and follows it or one that is already under way.

import { api } from "../../api.js";
import { button } from "../../ui/controls.js";
import { el, fill } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { toastFailure } from "../../ui/toast.js";

const POLL_MS = 300;
const STAGES = {
  reading: "Reading the log",
  ratings: "Learning tastes and how they drift",
  interest: "Training the interest filter",
  ranker: "Fitting the ranker",
  publishing: "Publishing",
};

/** The button, and the line that tells how the run is going. */
export function retrainer(onFinished) {
  const control = button("Retrain", async () => follow(await api.retrain()), {
    className: "primary",
  });
  const words = el("p", { role: "status" });
  const bar = el("progress", { ariaLabel: "Training", hidden: true });
  const status = el("div.training", {}, words, bar);

  function show(job) {
    if (words.textContent !== describe(job)) fill(words, describe(job));
    words.className = job.status;
    bar.hidden = isFinished(job);
    bar.value = job.progress;
  }

  async function follow(job) {
    while (!isFinished(job)) {
      show(job);
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
      if (!status.isConnected) return;
      job = await api.job(job.id);
    }
    await onFinished();
    show(job);
  }

  async function resume() {
    const [last] = (await api.jobs()).jobs;
    if (last) await (isFinished(last) ? show(last) : follow(last));
  }

  resume().catch(toastFailure);
  return { control, status };
}

const isFinished = (job) => !["queued", "running"].includes(job.status);

function describe({ id, status, stage, reason, model_version }) {
  if (status === "queued") return "Waiting for a trainer…";
  if (status === "running") return `${STAGES[stage] ?? "Training"}…`;
  const outcome = {
    succeeded: `published version ${model_version}`,
    skipped: "was skipped",
    failed: "failed",
  }[status];
  return `Run ${format.count(id)} ${outcome}${reason ? `: ${reason}` : ""}.`;
}

// One version: how well it did, how it got there, and what it learned.

import { chart } from "../../charts/chart.js";
import { signedBars } from "../../charts/meters.js";
import { card, columns, empty, stack, tiles } from "../../ui/blocks.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { driftCard, variancesCard } from "./dynamics.js";

export function versionDetails(model) {
  const unrated = "This log had no ratings that differ, so only the ranker was learned.";
  const { ratings } = model;
  return [
    el("h2.divider", {}, `Version ${model.version}`),
    validation(model),
    columns(
      ratings
        ? stack(objectiveCard(model), driftCard(ratings))
        : card({ title: "Tastes" }, empty(unrated)),
      stack(ratings && variancesCard(ratings), weightsCard(model.ranker_weights)),
    ),
  ];
}

function validation({ validation: held, events, users, training_s }) {
  const none = "no ratings were held out";
  return tiles(
    [
      "Held-out RMSE",
      format.figure(held.rmse),
      held.ratings ? `against the mean's ${format.figure(held.baseline_rmse)}` : none,
    ],
    [
      "Interval coverage",
      format.percent(held.coverage_90),
      held.ratings ? `of ${format.counted(held.ratings, "rating")}; the aim is 90%` : none,
    ],
    ["Ranker's log loss", format.figure(held.log_loss), "on the choices it was fitted to"],
    [
      "Events",
      format.count(events),
      `of ${format.counted(users, "user")}, in ${format.duration(training_s)}`,
    ],
  );
}

function objectiveCard({ objective, validation_iterations: split }) {
  const part = (isIn) => objective.map((value, n) => (isIn(n) ? value : null));
  const lines = [
    { name: "Without the newest 15%", values: part((n) => n < split), colour: "series-1" },
    { name: "Whole log", values: part((n) => n >= split), colour: "series-2" },
  ];
  return card(
    {
      title: "Learning curve",
      hint: "EM's objective for each rating, by iteration. Higher is better.",
    },
    chart({
      label: "EM's objective by iteration",
      x: objective.map((_, n) => n + 1),
      isTime: false,
      lines: split ? lines : lines.slice(1),
      formatX: (n) => `iteration ${n}`,
      formatY: format.plain,
    }),
  );
}

function weightsCard(weights) {
  const entries = Object.entries(weights)
    .map(([name, weight]) => [format.sentence(name.replaceAll("_", " ")), weight])
    .sort(([, a], [, b]) => b - a);
  return card(
    {
      title: "The ranker's weights",
      hint: "What one unit of each feature adds to an item's log-odds, for the average user.",
    },
    signedBars(entries),
  );
}

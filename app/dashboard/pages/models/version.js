// One version: how well it did, how it got there, and what it learned.

import { chart } from "../../charts/chart.js";
import { signedBars } from "../../charts/meters.js";
import { card, columns, stack, tiles } from "../../ui/blocks.js";
import { button } from "../../ui/controls.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { driftCard, variancesCard } from "./dynamics.js";

const WEIGHTS_SHOWN = 20;

export function versionDetails(model) {
  const { ratings } = model;
  const weights = weightsCard(model.ranker_weights);
  return [
    el("h2.divider", {}, `Version ${model.version}`),
    tiles(...(ratings ? ratingTiles(model.validation) : []), ...listTiles(model)),
    ratings
      ? columns(
          stack(objectiveCard(model), driftCard(ratings)),
          stack(variancesCard(ratings), weights),
        )
      : weights,
  ];
}

function ratingTiles(held) {
  const none = "no ratings were held out";
  return [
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
  ];
}

function listTiles({ validation: { log_loss, interest_gain }, events, users, training_s }) {
  const gain = "nats gained on a held-out event; with too little, it is left out";
  return [
    ["Ranker's log loss", format.figure(log_loss), "on the choices it was fitted to"],
    interest_gain !== undefined && ["Interest filter", format.signed(interest_gain), gain],
    [
      "Events",
      format.count(events),
      `of ${format.counted(users, "user")}, in ${format.duration(training_s)}`,
    ],
  ].filter(Boolean);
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
    .sort(([, a], [, b]) => Math.abs(b) - Math.abs(a));
  const bars = (count) => signedBars(entries.slice(0, count).sort(([, a], [, b]) => b - a));
  const largest = bars(WEIGHTS_SHOWN);
  const more = button(`Show all ${entries.length} features`, showAll, { className: "more" });

  function showAll() {
    largest.replaceWith(bars(entries.length));
    more.remove();
  }

  return card(
    {
      title: "The ranker's weights",
      hint: "What one unit of each feature adds to an item's log-odds, for the average user.",
    },
    largest,
    entries.length > WEIGHTS_SHOWN && more,
  );
}

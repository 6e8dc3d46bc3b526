import { api } from "../../api.js";
import { card, columns, pageHeading, tiles } from "../../ui/blocks.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { panel } from "../../ui/panel.js";
import { activeModelCard } from "./active-model.js";
import { eventsCard, liveCards } from "./activity.js";

export function overviewPage() {
  const figures = panel(async () => {
    const [stats, { days, hours }] = await Promise.all([api.stats(), api.activity()]);
    if (!stats.events) return firstSteps();
    return [totals(stats), columns(eventsCard(days), activeModelCard()), liveCards(hours)];
  });
  return [pageHeading("Overview", "What has come in, and how well it was predicted."), figures];
}

function totals({ events, users, items, live_error: live }) {
  const waiting = "no live ratings in 24 hours";
  return tiles(
    ["Events", format.count(events), "ratings, views and purchases"],
    ["Users", format.count(users), `and ${format.counted(items, "item")}`],
    [
      "Live error, 24 hours",
      format.figure(live.rmse),
      live.ratings ? `against the running mean's ${format.figure(live.baseline_rmse)}` : waiting,
    ],
    [
      "Interval coverage",
      format.percent(live.coverage_90),
      live.ratings ? `of ${format.counted(live.ratings, "rating")}; the aim is 90%` : waiting,
    ],
  );
}

function firstSteps() {
  const step = (words, command) => el("li", {}, el("p", {}, words), el("pre", {}, command));
  const rating = [
    `curl ${new URL("v1/ratings", location.href)}`,
    "-H 'Content-Type: application/json'",
    `-d '{"user_id": "ann", "item_id": "m17", "rating": 4.5}'`,
  ];
  return card(
    { title: "No events yet", hint: "There are three ways to get some." },
    el(
      "ol.steps",
      {},
      step(
        "Import a log and a catalogue, from CSV, JSON or a spreadsheet, and train on them.",
        "driftrec import ratings.csv\ndriftrec import-items items.csv\ndriftrec retrain",
      ),
      step("Send events as they happen. Add your key if one is set.", rating.join(" \\\n  ")),
      step("Or look around on invented data first.", "driftrec demo --port 8001"),
    ),
  );
}

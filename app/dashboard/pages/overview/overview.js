import { api } from "../../api.js";
import { card, columns, pageHeading, tiles } from "../../ui/blocks.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { panel } from "../../ui/panel.js";
import { activeModelCard } from "./active-model.js";
import { eventsCard, liveCards, qualityCard } from "./activity.js";

export function overviewPage() {
  const figures = panel(async () => {
    const [stats, activity] = await Promise.all([api.stats(), api.activity()]);
    if (!stats.events) return firstSteps();
    const isRated = stats.rating_scale !== null;
    return [
      tiles(
        ["Events", format.count(stats.events), "of every type"],
        ["Users", format.count(stats.users), `and ${format.counted(stats.items, "item")}`],
        ...(isRated ? errorTiles(stats.live_error) : qualityTiles(stats.list_quality)),
      ),
      columns(eventsCard(activity.days), qualityCard(activity.list_quality)),
      isRated && liveCards(activity.hours),
      activeModelCard(),
    ];
  });
  return [pageHeading("Overview", "What has come in, and how well it was predicted."), figures];
}

function errorTiles(live) {
  const waiting = "no live ratings in 24 hours";
  return [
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
  ];
}

function qualityTiles({ events, hit_rate, trending_hit_rate }) {
  const note = (words) => (events ? words : "no live events in 24 hours");
  return [
    [
      "In the user's top 10",
      format.percent(hit_rate),
      note(`of ${format.counted(events, "sampled event")} in 24 hours`),
    ],
    ["In the trending top 10", format.percent(trending_hit_rate), note("of the same events")],
  ];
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
      step("Or look around on invented data first.", "driftrec demo --shop --port 8001"),
    ),
  );
}

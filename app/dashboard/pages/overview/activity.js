// Events, and how well they were foreseen, over time.

import { binned, binnedDays, spanS, sum } from "../../charts/bins.js";
import { chart } from "../../charts/chart.js";
import { card, columns, empty } from "../../ui/blocks.js";
import * as format from "../../ui/format.js";

const { DAY_S, HOUR_S } = format;
const MAX_HOURLY_POINTS = 72;
const ENOUGH_FOR_A_POINT = 30;

export function eventsCard(days) {
  const { x, groups, period, formatX } = binnedDays(days);
  const values = groups.map((group) => sum(group, (day) => day.events));
  return card(
    { title: "Events over time", hint: `One bar for each ${period}, by the events' own times.` },
    chart({
      label: "Events over time",
      x,
      lines: [{ name: "Events", values, colour: "series-1", bars: true }],
      formatX,
      formatY: format.count,
      include: [0],
    }),
  );
}

export function qualityCard(hours) {
  const heading = {
    title: "Live list quality",
    hint: "How often an event's item was in that user's top 10 just before, on a sample of events.",
  };
  if (!hours.length) {
    return card(heading, empty("No event has come by the API in 30 days. Imports are not scored."));
  }
  const { groups, axis } = liveBins(hours, "events");
  const rates = (name) => groups.map((group) => mean(group, (hour) => hour[name], "events"));
  const lines = [
    { name: "Personal list", values: rates("hit_rate"), colour: "series-1" },
    { name: "Trending list", values: rates("trending_hit_rate"), colour: "muted", dashed: true },
  ];
  return card(
    heading,
    chart({ ...axis, label: heading.title, lines, formatY: format.percent, include: [0, 0.05] }),
  );
}

export function liveCards(hours) {
  const error = {
    title: "Live prediction error",
    hint: "RMSE of the prediction that stood just before each rating came. Lower is better.",
  };
  const coverage = {
    title: "Interval coverage",
    hint: "The share of those ratings inside their 90% interval. Near 90% is right.",
  };
  if (!hours.length) {
    const none = "No rating has come by the API in 30 days. Imported ones are not scored.";
    return columns(card(error, empty(none)), card(coverage, empty(none)));
  }

  const { groups, axis } = liveBins(hours, "ratings");
  const rms = (name) =>
    groups.map((group) => (group.length ? Math.sqrt(mean(group, (h) => h[name] ** 2)) : null));
  const covered = groups.map((group) => mean(group, (h) => h.coverage_90));

  const errorChart = chart({
    ...axis,
    label: error.title,
    lines: [
      { name: "Model", values: rms("rmse"), colour: "series-1" },
      { name: "Running mean", values: rms("baseline_rmse"), colour: "muted", dashed: true },
    ],
    include: [0],
  });
  const coverageChart = chart({
    ...axis,
    label: coverage.title,
    lines: [
      { name: "Covered", values: covered, colour: "series-3" },
      { name: "Aim", values: groups.map(() => 0.9), colour: "muted", dashed: true },
    ],
    formatY: format.percent,
    include: [0.75, 0.98],
  });
  return columns(card(error, errorChart), card(coverage, coverageChart));
}

/** By hour at first, then by day, or by three days if the field `size` is small on most. */
function liveBins(hours, size) {
  const span = spanS(hours);
  const isSparse = sum(hours, (hour) => hour[size]) < (ENOUGH_FOR_A_POINT * span) / DAY_S;
  const isHourly = span <= MAX_HOURLY_POINTS * HOUR_S;
  const { x, groups } = binned(hours, isHourly ? HOUR_S : (isSparse ? 3 : 1) * DAY_S);
  return { groups, axis: { x, formatX: isHourly ? format.moment : format.date, height: 200 } };
}

/** Each hour counts in proportion to its field `size`. Null if there is nothing to count. */
function mean(hours, value, size = "ratings") {
  const total = sum(hours, (hour) => hour[size]);
  return total ? sum(hours, (hour) => hour[size] * value(hour)) / total : null;
}

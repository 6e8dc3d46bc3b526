// Events and live accuracy over time.

import { chart } from "../../charts/chart.js";
import { card, columns, empty } from "../../ui/blocks.js";
import * as format from "../../ui/format.js";

const { DAY_S, HOUR_S } = format;
const MAX_BARS = 120;
const MAX_HOURLY_POINTS = 72;

export function eventsCard(days) {
  const widthDays = [1, 3, 7, 30, 90].find((n) => spanS(days) <= MAX_BARS * n * DAY_S) ?? 365;
  const { x, groups } = binned(days, widthDays * DAY_S);
  const values = groups.map((group) => sum(group, (day) => day.events));
  const period = widthDays === 1 ? "day" : `${widthDays} days`;
  return card(
    { title: "Events over time", hint: `One bar for each ${period}, by the events' own times.` },
    chart({
      label: "Events over time",
      x,
      lines: [{ name: "Events", values, colour: "series-1", bars: true }],
      formatX: (start) => `${period} from ${format.date(start)}`,
      formatY: format.count,
      include: [0],
    }),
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

  const isHourly = spanS(hours) <= MAX_HOURLY_POINTS * HOUR_S;
  const { x, groups } = binned(hours, isHourly ? HOUR_S : DAY_S);
  const axis = { x, formatX: isHourly ? format.moment : format.date, height: 200 };
  const rms = (name) =>
    groups.map((group) => (group.length ? Math.sqrt(mean(group, (h) => h[name] ** 2)) : null));
  const covered = groups.map((group) => (group.length ? mean(group, (h) => h.coverage_90) : null));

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
      { name: "Aim", values: x.map(() => 0.9), colour: "muted", dashed: true },
    ],
    formatY: format.percent,
    include: [0.75, 0.98],
  });
  return columns(card(error, errorChart), card(coverage, coverageChart));
}

/** Evenly spaced bins, the empty ones included. */
function binned(entries, widthS) {
  const binOf = (entry) => Math.floor(format.seconds(entry.start) / widthS);
  const first = binOf(entries[0]);
  const groups = Array.from({ length: binOf(entries.at(-1)) - first + 1 }, () => []);
  for (const entry of entries) groups[binOf(entry) - first].push(entry);
  return { x: groups.map((_, n) => (first + n) * widthS), groups };
}

const spanS = (entries) => format.seconds(entries.at(-1).start) - format.seconds(entries[0].start);
const sum = (entries, value) => entries.reduce((total, entry) => total + value(entry), 0);

/** Each hour counts in proportion to its number of ratings. */
function mean(hours, value) {
  return sum(hours, (hour) => hour.ratings * value(hour)) / sum(hours, (hour) => hour.ratings);
}

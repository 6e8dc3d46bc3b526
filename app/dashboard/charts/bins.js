// Groups the API's days and hours, each with a `start`, into the points of a chart.

import * as format from "../ui/format.js";

const { DAY_S } = format;
const MAX_BARS = 120;

/** Evenly spaced bins, the empty ones included. */
export function binned(entries, widthS) {
  const binOf = (entry) => Math.floor(format.seconds(entry.start) / widthS);
  const first = binOf(entries[0]);
  const groups = Array.from({ length: binOf(entries.at(-1)) - first + 1 }, () => []);
  for (const entry of entries) groups[binOf(entry) - first].push(entry);
  return { x: groups.map((_, n) => (first + n) * widthS), groups };
}

/** As many days to a bin as keep the bars apart. `period` names the width. */
export function binnedDays(days) {
  const width = [1, 3, 7, 30, 90].find((n) => spanS(days) <= MAX_BARS * n * DAY_S) ?? 365;
  const period = width === 1 ? "day" : `${width} days`;
  const formatX = (start) => (width === 1 ? "" : `${period} from `) + format.date(start);
  return { ...binned(days, width * DAY_S), period, formatX };
}

export const spanS = (entries) =>
  format.seconds(entries.at(-1).start) - format.seconds(entries[0].start);
export const sum = (entries, value) => entries.reduce((total, entry) => total + value(entry), 0);

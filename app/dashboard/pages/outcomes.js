// What came of the lists that the site showed.

import { api } from "../api.js";
import { binnedDays, sum } from "../charts/bins.js";
import { chart } from "../charts/chart.js";
import { card, columns, empty, pageHeading, tiles } from "../ui/blocks.js";
import { select } from "../ui/controls.js";
import { el } from "../ui/dom.js";
import * as format from "../ui/format.js";
import { panel } from "../ui/panel.js";
import { table } from "../ui/table.js";

const PERIODS = { 0: "All time", 7: "Last 7 days", 30: "Last 30 days", 90: "Last 90 days" };
const TAKEN = { heading: "Taken", kind: "number", cell: (row) => format.count(row.taken) };
const RATE = { heading: "Rate", kind: "number", cell: (row) => format.rate(row.rate) };
const PLACEMENT_COLUMNS = [
  { heading: "Placement", cell: (row) => row.placement ?? el("span.hint", {}, "none given") },
  { heading: "Shown", kind: "number", cell: (row) => format.count(row.impressions) },
  TAKEN,
  RATE,
];
const TYPE_COLUMNS = [
  { heading: "Type", cell: (row) => row.type ?? el("span.hint", {}, "none given") },
  { heading: "Events", kind: "number", cell: (row) => format.count(row.events) },
  TAKEN,
  RATE,
];

export function outcomesPage() {
  const period = select(PERIODS, { ariaLabel: "Period" });
  const report = panel(async () => {
    const days = Number(period.value);
    const since = days ? Math.floor(Date.now() / 1000) - (days - 1) * format.DAY_S : undefined;
    const outcomes = await api.outcomes({ since });
    if (outcomes.impressions) return cards(outcomes);
    return days ? empty("No list was shown in this period.") : firstStep();
  });
  period.onchange = report.refresh;
  const heading = pageHeading(
    "Outcomes",
    "The lists that your site showed, and what came of them.",
  );
  return [el("div.toolbar", {}, heading, period), report];
}

function cards({ impressions, taken, rate, attribution_window_s, days, placements, types }) {
  const within = `within ${format.duration(attribution_window_s)}`;
  const credited = sum(types, (row) => row.events);
  return [
    tiles(
      ["Lists shown", format.count(impressions), "as the site reported them"],
      ["Lists taken", format.count(taken), `an event with one of their items came ${within}`],
      ["Rate", format.rate(rate), "the share of lists taken"],
      ["Credited events", format.count(credited), "each to the latest list that showed its item"],
    ),
    dayCards(days),
    columns(
      card({ title: "By placement" }, table(PLACEMENT_COLUMNS, placements)),
      card(
        { title: "By event type" },
        types.length ? table(TYPE_COLUMNS, types) : empty("No event has been credited yet."),
      ),
    ),
  ];
}

function dayCards(days) {
  const { x, groups, period, formatX } = binnedDays(days);
  const shown = groups.map((group) => sum(group, (day) => day.impressions));
  const rates = groups.map((group, n) => (shown[n] ? sum(group, (d) => d.taken) / shown[n] : null));
  const plot = (label, line, formatY) =>
    chart({ label, x, lines: [line], formatX, formatY, include: [0], height: 200 });
  return columns(
    card(
      { title: "Lists shown", hint: `One bar for each ${period}.` },
      plot(
        "Lists shown",
        { name: "Shown", values: shown, colour: "series-1", bars: true },
        format.count,
      ),
    ),
    card(
      { title: "Share taken", hint: "By when the list was shown. The newest may still rise." },
      plot("Share taken", { name: "Taken", values: rates, colour: "series-3" }, format.percent),
    ),
  );
}

function firstStep() {
  const command = [
    `curl ${new URL("v1/impressions", location.href)}`,
    "-H 'Content-Type: application/json'",
    `-d '{"impressions": [{"user_id": "ann", "item_ids": ["m17", "m3"], "placement": "home"}]}'`,
  ];
  return card(
    {
      title: "No impressions yet",
      hint: "Report each list that your site shows. Later events are then credited to it.",
    },
    el("pre", {}, command.join(" \\\n  ")),
  );
}

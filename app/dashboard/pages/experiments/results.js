// One experiment: each variant against the first, and the way to end it.

import { api } from "../../api.js";
import { intervalMeter } from "../../charts/meters.js";
import { badge, card } from "../../ui/blocks.js";
import { button } from "../../ui/controls.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { table } from "../../ui/table.js";
import { toast } from "../../ui/toast.js";

const VERDICTS = {
  baseline: ["Baseline"],
  too_few_users: ["Too few users", "warning"],
  undecided: ["Undecided"],
  better: ["Better", "good"],
  worse: ["Worse", "bad"],
};

export function resultsCard(experiment, onEnded) {
  const { name, started_at, warnings } = experiment;
  const confirmation = el(
    "div.notice.toolbar",
    { hidden: true },
    el("p", {}, "Ending it deletes its results. Lists that still name it become ordinary lists."),
    button("End and delete", end),
  );

  function ask() {
    confirmation.hidden = !confirmation.hidden;
  }

  async function end() {
    await api.endExperiment(name);
    await onEnded();
    toast(`“${name}” has ended.`);
  }

  const hint =
    `Since ${format.moment(started_at)}. Differences are in percentage points, ` +
    "with 95% intervals that hold however often you look.";
  return card(
    { title: name, hint, control: button("End…", ask) },
    confirmation,
    warnings.map((warning) => el("p.notice.warning", {}, warning)),
    resultsTable(experiment),
  );
}

function resultsTable({ variants, results, split_mismatch }) {
  const rows = Object.entries(results)
    .map(([name, result]) => ({ name, ...variants[name], ...result }))
    .sort((a, b) => (b.verdict === "baseline") - (a.verdict === "baseline"));
  const ends = rows.flatMap(({ interval }) => (interval ? [-interval.low, interval.high] : []));
  const reach = 1.1 * Math.max(0, ...ends);

  function variant({ name, share, options, verdict }) {
    const isVoid = split_mismatch && verdict !== "baseline";
    const described = Object.keys(options).length ? JSON.stringify(options) : "the usual list";
    return [
      el("b", {}, name),
      isVoid ? badge("Wrong split", "bad") : badge(...VERDICTS[verdict]),
      el("div.hint", {}, `${format.percent(share)} of users · ${described}`),
    ];
  }

  function difference({ difference: value, interval }) {
    if (!interval) return format.points(value);
    return el(
      "div.prediction.difference",
      {},
      el("b", {}, format.points(value)),
      el("span.hint", {}, `${format.points(interval.low)} to ${format.points(interval.high)}`),
      intervalMeter({ value, ...interval }, { low: -reach, high: reach }),
    );
  }

  return table(
    [
      { heading: "Variant", kind: "own-line", cell: variant },
      { heading: "Users", kind: "number", cell: (row) => format.count(row.users) },
      { heading: "Shown", kind: "number wide-only", cell: (row) => format.count(row.impressions) },
      { heading: "Taken", kind: "number wide-only", cell: (row) => format.count(row.taken) },
      { heading: "Rate", kind: "number", cell: (row) => format.rate(row.rate) },
      { heading: "Difference", kind: "number", cell: difference },
    ],
    rows,
  );
}

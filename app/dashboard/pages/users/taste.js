// A user's taste over time: by category, which anyone can read, and by the model's own factors.

import { api } from "../../api.js";
import { chart } from "../../charts/chart.js";
import { card, empty, itemLink } from "../../ui/blocks.js";
import { button } from "../../ui/controls.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";
import { Z_90 } from "./ratings.js";

const CATEGORIES_SHOWN = 4;
const FACTORS_SHOWN = 2;
const UNUSED_SPREAD = 0.01;
const FEWEST_RATINGS = 3;
const CATEGORY_HINTS = {
  ratings:
    "Rating points that this user's taste adds to a category, for those that stand out most.",
  events:
    "How near their events are to a category, for those that stand out. An average item is 0.",
};

export async function tasteCards(userId) {
  const path = await bestTrajectory(userId);
  const meaning = await api.factors(path.source);
  const lack = whatIsLacking(path, meaning);
  if (lack) return card({ title: "Taste over time" }, empty(lack));

  const { points } = path;
  const x = points.map((point) => format.seconds(point.timestamp));
  return [
    meaning.categories.length > 1 && categoryCard(x, points, meaning),
    factorCard(x, points, meaning.factors),
  ];
}

/** From all their events, where their ratings say little. */
async function bestTrajectory(userId) {
  const path = await api.trajectory(userId);
  const hasTaste = path.components.includes("taste_1");
  if (path.source === "events" || (hasTaste && path.points.length >= FEWEST_RATINGS)) return path;
  const other = await api.trajectory(userId, "events");
  return hasTaste && path.points.length >= other.points.length ? path : other;
}

function whatIsLacking(path, meaning) {
  if (!meaning.factors.length) return "No model has learned tastes yet. Retrain on the overview.";
  if (path.model_version !== meaning.model_version) return "The model has just changed. Reload.";
  if (!path.points.length) return "The model knows too little of this user's items yet.";
  return null;
}

function categoryCard(x, points, { source, factors, categories }) {
  const liking = (loadings, taste) =>
    loadings.reduce((sum, each, k) => sum + each * (taste[k] - factors[k].origin), 0);
  const lines = categories
    .map(({ name, loadings }) => ({
      name,
      values: points.map((point) => liking(loadings, point.smoothed.mean)),
    }))
    .sort(byInterest)
    .slice(0, CATEGORIES_SHOWN)
    .map((line, n) => ({ ...line, colour: `series-${n + 1}` }));
  return card(
    { title: "Taste over time", hint: CATEGORY_HINTS[source] },
    chart({
      label: "Taste by category",
      x,
      lines,
      formatY: format.signed,
      include: [0],
      height: 240,
    }),
  );
}

function factorCard(x, points, factors) {
  const widest = Math.max(...factors.map((factor) => factor.spread));
  const figures = factors
    .map((factor, k) => ({ factor, k, ...estimate(points, "smoothed", k, factor) }))
    .filter(({ factor }) => factor.spread >= UNUSED_SPREAD * widest)
    .sort(byInterest)
    .map(({ factor, k }) => factorFigure(x, points, factor, k));
  const rest = figures.slice(FACTORS_SHOWN);
  const more = button(`Show all ${figures.length} factors in use`, showRest, { className: "more" });

  function showRest() {
    more.replaceWith(...rest);
    rest[0].querySelector("a").focus({ preventScroll: true });
  }

  return card(
    {
      title: "Inside the model",
      hint:
        "Each factor runs between two kinds of item. Filtered is what was believed at the time, " +
        "smoothed is hindsight, and the bands hold 90%.",
    },
    figures.slice(0, FACTORS_SHOWN),
    rest.length > 0 && more,
  );
}

function factorFigure(x, points, factor, k) {
  const end = (arrow, items) =>
    el(
      "p.end",
      {},
      arrow,
      items.map((item, n) => [n ? " · " : " ", itemLink(item)]),
    );
  const lines = [
    { name: "Smoothed", colour: "series-1", ...estimate(points, "smoothed", k, factor) },
    { name: "Filtered", colour: "muted", dashed: true, ...estimate(points, "filtered", k, factor) },
  ];
  const label = `Factor ${k + 1}`;
  return el(
    "figure.factor",
    {},
    el("h3", {}, label),
    end("↑", factor.high),
    end("↓", factor.low),
    chart({ label, x, lines, formatY: format.signed, include: [0], height: 160 }),
  );
}

/** The liking for an item one standard deviation towards the factor's high end. */
function estimate(points, kind, k, { spread, origin }) {
  return {
    values: points.map((point) => spread * (point[kind].mean[k] - origin)),
    margins: points.map((point) => spread * Z_90 * Math.sqrt(point[kind].variance[k])),
  };
}

/** Lines that move far, or that lie far from zero, come first. */
function byInterest(a, b) {
  const reach = (values) => Math.max(...values) - Math.min(...values);
  const interest = ({ values }) => reach(values) + reach([0, ...values]);
  return interest(b) - interest(a);
}

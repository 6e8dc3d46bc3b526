// Translates a chart's spec into uPlot's data and options.

import * as format from "../ui/format.js";

const { DAY_S, HOUR_S } = format;
const BAND_OPACITY = "2b";

/** The x values, each line, and then the upper and lower edge of each band. */
export function plotData({ x, lines }) {
  const edges = banded(lines).flatMap(({ values, margins }) =>
    [1, -1].map((side) => values.map((value, n) => value + side * margins[n])),
  );
  return [x, ...lines.map((line) => line.values), ...edges];
}

/** A canvas knows no style sheet, so the colours are read from `style`. */
export function plotOptions(spec, style) {
  const { x, lines, isTime, height, include } = spec;
  const paint = (name) => style.getPropertyValue(`--${name}`).trim();
  const edge = () => ({ width: 0, points: { show: false } });
  const axis = { stroke: paint("muted"), font: `12px ${style.fontFamily}`, ticks: { show: false } };
  const hasBars = lines.some((line) => line.bars);

  return {
    height,
    padding: [8, 26, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    tzDate: (seconds) => uPlot.tzDate(new Date(1000 * seconds), "Etc/UTC"),
    scales: {
      x: { time: isTime, range: () => xRange(x, hasBars, isTime ? DAY_S : 1) },
      y: { range: (_, low, high) => yRange([low, high, ...include]) },
    },
    axes: [
      { ...axis, size: 28, space: 66, grid: { show: false }, values: isTime ? timeTicks : counts },
      { ...axis, ...yTicks(spec), space: 36, grid: { stroke: paint("line"), width: 1 } },
    ],
    series: [
      {},
      ...lines.map((line) => series(line, paint(line.colour))),
      ...banded(lines).flatMap(() => [edge(), edge()]),
    ],
    bands: banded(lines).map((line, n) => ({
      series: [1, 2].map((offset) => lines.length + 2 * n + offset),
      fill: paint(line.colour) + BAND_OPACITY,
    })),
  };
}

const banded = (lines) => lines.filter((line) => line.margins);

function series({ values, bars, dashed }, colour) {
  if (bars) {
    const paths = uPlot.paths.bars({ size: [0.8, 40], gap: 1 });
    return { paths, fill: colour, width: 0, points: { show: false } };
  }
  const hasLonePoint = values.some(
    (value, n) => value !== null && values[n - 1] == null && values[n + 1] == null,
  );
  return {
    stroke: colour,
    width: dashed ? 1.5 : 2.25,
    dash: dashed ? [5, 4].map((length) => length * devicePixelRatio) : undefined,
    points: { show: hasLonePoint, size: 6, fill: colour },
  };
}

/** A lone point, and the outer bars, need room on both sides. */
function xRange(x, hasBars, unit) {
  const room = x.length === 1 ? 2 * unit : hasBars ? (x[1] - x[0]) / 2 : 0;
  return [x[0] - room, x.at(-1) + room];
}

function yRange(values) {
  return uPlot.rangeNum(Math.min(...values), Math.max(...values), 0.05, true);
}

function yTicks({ formatY }) {
  const label = formatY === format.percent ? format.percent : format.plain;
  const isWhole = (tick) => formatY !== format.count || Number.isInteger(tick);
  return {
    values: (_, ticks) => ticks.map((tick) => (isWhole(tick) ? label(tick) : "")),
    size: (_, labels) => 12 + 7.5 * Math.max(3, ...(labels ?? []).map((text) => text.length)),
  };
}

function counts(_, ticks) {
  return ticks.map((tick) => (Number.isInteger(tick) ? format.count(tick) : ""));
}

function timeTicks(_plot, ticks, _axis, _space, stepS) {
  if (stepS >= 360 * DAY_S) return ticks.map(format.year);
  if (stepS >= 28 * DAY_S) return ticks.map(format.month);
  if (stepS < HOUR_S / 60) return ticks.map((tick) => (tick % 60 ? "" : format.clock(tick)));
  return ticks.map((tick) => (tick % DAY_S ? format.clock(tick) : format.day(tick)));
}

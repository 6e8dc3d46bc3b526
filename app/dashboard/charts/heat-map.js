// A square matrix, coloured by how far each entry is from the identity's.

import { el, withVariables } from "../ui/dom.js";
import * as format from "../ui/format.js";

export function heatMap(matrix, label) {
  const departures = matrix.map((row, i) => row.map((value, j) => value - Number(i === j)));
  const largest = Math.max(...departures.flat().map(Math.abs)) || 1;

  const cell = (i, j) => {
    const reading = `Row ${i + 1}, column ${j + 1}: ${format.plain(matrix[i][j])}`;
    const side = departures[i][j] < 0 ? "td.negative" : "td";
    const strength = Math.sqrt(Math.abs(departures[i][j]) / largest); // so that small ones show
    return withVariables(el(side, { title: reading, ariaLabel: reading }), { strength });
  };
  const heading = (scope, n) => el("th", { scope }, n + 1);
  const head = el(
    "tr",
    {},
    el("th"),
    matrix.map((_, j) => heading("col", j)),
  );
  const rows = matrix.map((row, i) =>
    el(
      "tr",
      {},
      heading("row", i),
      row.map((_, j) => cell(i, j)),
    ),
  );
  const key = [format.figure(-largest), el("i"), `+${format.figure(largest)}`];

  return el(
    "figure.heat-map",
    {},
    el("table", { ariaLabel: label }, head, rows),
    el("figcaption", {}, key),
  );
}

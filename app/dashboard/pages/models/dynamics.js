// The paper's A and variances, with what they mean in words.

import { heatMap } from "../../charts/heat-map.js";
import { card, facts } from "../../ui/blocks.js";
import { el } from "../../ui/dom.js";
import * as format from "../../ui/format.js";

const FOREVER_S = 100 * 365 * format.DAY_S;

export function driftCard({ transition, eigenvalue_moduli, step_s }) {
  const hint =
    `The matrix A carries a taste forward by ${format.duration(step_s)}. Colour is how far an ` +
    "entry is from the identity's, under which nothing would change.";
  return card(
    { title: "How tastes drift", hint },
    heatMap(transition, "The matrix A"),
    el("p", {}, timeScales(eigenvalue_moduli, step_s)),
  );
}

/** `moduli` are those of A's eigenvalues, largest first. */
function timeScales(moduli, stepS) {
  const halfLivesS = moduli
    .map((modulus) => (modulus < 1 ? (stepS * Math.log(0.5)) / Math.log(modulus) : Infinity))
    .filter((halfLifeS) => halfLifeS < FOREVER_S);
  if (!halfLivesS.length) return "No part of a taste fades within a century.";

  const [slowest, fastest] = [halfLivesS[0], halfLivesS.at(-1)].map(format.duration);
  const range = slowest === fastest ? `about ${slowest}` : `${fastest} to ${slowest}`;
  const lasting = moduli.length - halfLivesS.length;
  const exception = ` Of its ${moduli.length} directions, ${lasting} would last over a century.`;
  return `Left alone, a taste fades by half in ${range}.${lasting ? exception : ""}`;
}

export function variancesCard({ variances, offsets, step_s, rating_sd }) {
  const bias = ({ variance, time_constant_s: lastingS }) => [
    lastingS === null ? "A user's lasting bias" : `A bias for about ${format.duration(lastingS)}`,
    format.figure(variance),
  ];
  return card(
    {
      title: "Variances",
      hint: `In units of the ratings' own variance, which is ${format.figure(rating_sd ** 2)}.`,
    },
    facts(
      ["A new user's taste", format.figure(variances.initial)],
      [`Drift of taste in ${format.duration(step_s)}`, format.figure(variances.process)],
      ["Noise in a rating", format.figure(variances.noise)],
      ...offsets.map(bias),
    ),
  );
}

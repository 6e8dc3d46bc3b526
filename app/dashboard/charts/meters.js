// Small figures that the style sheet draws from a few shares between 0 and 1.

import { el, withVariables } from "../ui/dom.js";
import * as format from "../ui/format.js";

/** A value and its interval, on a track that spans `scale`. */
export function intervalMeter({ value, low, high }, scale) {
  const share = (point) => (point - scale.low) / (scale.high - scale.low || 1);
  const meter = el("span.interval", { ariaHidden: "true" });
  return withVariables(meter, { from: share(low), at: share(value), to: share(high) });
}

/** Bars to either side of zero. Each entry is `[label, value]`. */
export function signedBars(entries) {
  const values = entries.map(([, value]) => value);
  const [least, most] = [Math.min(0, ...values), Math.max(0, ...values)];
  const share = (value) => (value - least) / (most - least || 1);
  const row = ([label, value]) => {
    const ends = { from: share(Math.min(value, 0)), to: share(Math.max(value, 0)) };
    const bar = withVariables(el(value < 0 ? "dd.bar.negative" : "dd.bar"), ends);
    return el("div", {}, el("dt", {}, label), bar, el("dd.number", {}, format.signed(value)));
  };
  return el("dl.bars", {}, entries.map(row));
}

// A chart with a legend that reads out the values under the pointer, or under the arrow keys.

import { el, fill, withVariables } from "../ui/dom.js";
import * as format from "../ui/format.js";
import { plotData, plotOptions } from "./plot.js";

const DARK = matchMedia("(prefers-color-scheme: dark)");

/**
 * `x` holds Unix seconds, unless `isTime` is false. Each line is `{ name, values, colour }`, with
 * the name of a colour in the style sheet, and may add `dashed`, `bars`, or `margins` for a band.
 * Optional: `formatX`, `formatY`, `height`, and `include`, values that the y axis must reach.
 */
export function chart(spec) {
  const defaults = { isTime: true, formatX: format.date, formatY: format.figure, height: 220 };
  return el("line-chart", { spec: { ...defaults, include: [], ...spec } });
}

class LineChart extends HTMLElement {
  #area = el("div.plot", { tabIndex: 0, role: "img", onkeydown: (event) => this.#step(event) });
  #legend = el("div.legend");
  #sizes = new ResizeObserver(() => this.#draw());
  #repaint = () => this.#draw();
  #plot;
  #index;

  connectedCallback() {
    this.#area.ariaLabel = `${this.spec.label}. The arrow keys read out its values.`;
    this.#area.onfocus = () => (this.#legend.ariaLive = "polite");
    this.#area.onblur = () => (this.#legend.ariaLive = null);
    fill(this, withVariables(this.#area, { height: `${this.spec.height}px` }), this.#legend);
    this.#readOut();
    this.#sizes.observe(this.#area);
    DARK.addEventListener("change", this.#repaint);
  }

  disconnectedCallback() {
    this.#sizes.disconnect();
    DARK.removeEventListener("change", this.#repaint);
    this.#plot?.destroy();
  }

  #draw() {
    this.#plot?.destroy();
    const options = {
      ...plotOptions(this.spec, getComputedStyle(this)),
      width: this.#area.clientWidth,
      hooks: { setCursor: [(plot) => this.#readOut(plot.cursor.idx)] },
    };
    this.#plot = new uPlot(options, plotData(this.spec), this.#area);
  }

  /** With no index, the newest values. */
  #readOut(index) {
    const { x, lines, formatX, formatY } = this.spec;
    const at = (this.#index = index ?? x.length - 1);
    const entry = ({ name, values, margins, colour, dashed }) =>
      el(
        "span",
        {},
        withVariables(el(dashed ? "i.dashed" : "i"), { colour: `var(--${colour})` }),
        name,
        values[at] !== null && el("b", {}, formatY(values[at])),
        margins && ` ± ${format.score(margins[at])}`,
      );
    fill(this.#legend, lines.map(entry), el("span.when", {}, formatX(x[at])));
  }

  #step(event) {
    const { x } = this.spec;
    const moves = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity };
    if (!(event.key in moves)) return;
    event.preventDefault();
    const index = Math.min(Math.max(this.#index + moves[event.key], 0), x.length - 1);
    this.#plot.setCursor({ left: this.#plot.valToPos(x[index], "x"), top: 0 });
    this.#readOut(index);
  }
}

customElements.define("line-chart", LineChart);

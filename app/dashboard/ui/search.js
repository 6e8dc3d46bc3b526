// A search box whose results follow the typing.

import { currentPlace, rememberSearch } from "../places.js";
import { el } from "./dom.js";
import { panel } from "./panel.js";

const PAUSE_MS = 150;

/** `find(text)` gives the results. */
export function search(label, find) {
  const { search: value } = currentPlace();
  const input = el("input", { type: "search", ariaLabel: label, placeholder: label, value });
  const results = panel(() => find(input.value));
  let timer;

  input.oninput = () => {
    rememberSearch(input.value);
    clearTimeout(timer);
    timer = setTimeout(results.refresh, PAUSE_MS);
  };
  return el("section.card", { role: "search" }, input, results);
}

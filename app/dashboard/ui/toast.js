// One line at the foot of the window that says what an action did.

import { el, fill } from "./dom.js";

const SHOWN_MS = 10_000;

const region = document.querySelector("#toast");
let timer;

export function toast(...content) {
  fill(region, el("div", {}, content));
  clearTimeout(timer);
  timer = setTimeout(expire, SHOWN_MS);
}

function expire() {
  if (region.matches(":hover, :focus-within")) timer = setTimeout(expire, SHOWN_MS);
  else clearToast();
}

export function toastFailure(error) {
  toast(el("span", {}, el("strong", {}, "That did not work. "), error.message));
}

export function clearToast() {
  fill(region);
}

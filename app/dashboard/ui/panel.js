// A part of a page that loads by itself, and shows that it is loading or why it failed.

import { button } from "./controls.js";
import { el, fill } from "./dom.js";

/** `load` gives the content. `refresh()` loads it again, and shows the old until then. */
export function panel(load) {
  const element = el("div.panel", { tabIndex: -1 }, el("p.loading", {}, "Loading…"));
  let latest;

  element.refresh = async () => {
    element.ariaBusy = "true";
    const attempt = (latest = Promise.resolve().then(load));
    const content = await attempt.catch((error) => failure(error, element.refresh));
    if (attempt !== latest) return;
    keepingFocus(element, () => fill(element, content));
    element.ariaBusy = "false";
  };
  element.refresh();
  return element;
}

function failure(error, retry) {
  if (!("status" in error)) console.error(error); // a fault of ours, not the service's answer
  return el(
    "div.empty.failure",
    { role: "alert" },
    el("strong", {}, "This could not be loaded"),
    el("p", {}, error.message),
    button("Try again", retry),
  );
}

/** After a refresh, the control with the same name gets the focus back. */
function keepingFocus(element, replace) {
  const focused = document.activeElement;
  const wasInside = element.contains(focused);
  replace();
  const heir = wasInside && focused.name && element.querySelector(`[name="${focused.name}"]`);
  const target = heir || element.querySelector("[autofocus]") || (wasInside && element);
  if (target) target.focus({ preventScroll: true });
}

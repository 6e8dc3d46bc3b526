// Buttons, forms and choices. An action runs once at a time, and says so if it fails.

import { el } from "./dom.js";
import { toastFailure } from "./toast.js";

export function button(label, action, properties = {}) {
  const element = el("button", { type: "button", ...properties }, label);
  element.onclick = () => run(element, action);
  return element;
}

export function form(submitLabel, action, ...fields) {
  const submit = el("button.primary", { name: "submit" }, submitLabel);
  const onsubmit = (event) => {
    event.preventDefault();
    run(submit, action);
  };
  return el("form", { onsubmit }, fields, submit);
}

export function field(label, control) {
  return el("label.field", {}, el("span", {}, label), control);
}

/** `choices` maps each value to its label. */
export function select(choices, properties = {}) {
  const options = Object.entries(choices).map(([value, label]) => el("option", { value }, label));
  return el("select", properties, options);
}

/** Runs an action once at a time, without `disabled`, which would drop the keyboard's focus. */
async function run(control, action) {
  if (control.ariaDisabled) return;
  control.ariaDisabled = "true";
  try {
    await action();
  } catch (error) {
    toastFailure(error);
  } finally {
    control.ariaDisabled = null;
  }
}

import { api, session } from "../api.js";
import { pageHeading } from "../ui/blocks.js";
import { field, form } from "../ui/controls.js";
import { el, fill } from "../ui/dom.js";

const REFUSALS = {
  401: "That key is not right.",
  403: "That key does not open the admin routes. The dashboard needs DRIFTREC_ADMIN_KEY.",
};

export function signInPage() {
  const input = el("input", {
    type: "password",
    autocomplete: "current-password",
    autofocus: true,
    required: true,
  });
  const refusal = el("p.refusal", { role: "alert" });

  async function signIn() {
    try {
      await api.checkKey(input.value);
      session.setKey(input.value);
    } catch (error) {
      fill(refusal, REFUSALS[error.status] ?? error.message);
      input.select();
    }
  }

  return el(
    "section.card.sign-in",
    {},
    pageHeading("Sign in", "The key is kept in this tab until you close it."),
    form("Sign in", signIn, field("Admin key", input)),
    refusal,
  );
}

// Shows the page that the address names, or asks for the key first.

import { api, session } from "./api.js";
import { eventTypesPage } from "./pages/event-types.js";
import { experimentsPage } from "./pages/experiments/experiments.js";
import { itemPage } from "./pages/items/item.js";
import { itemsPage } from "./pages/items/search.js";
import { modelsPage } from "./pages/models/models.js";
import { outcomesPage } from "./pages/outcomes.js";
import { overviewPage } from "./pages/overview/overview.js";
import { signInPage } from "./pages/sign-in.js";
import { usersPage } from "./pages/users/search.js";
import { userPage } from "./pages/users/user.js";
import { currentPlace, href } from "./places.js";
import { empty, pageHeading } from "./ui/blocks.js";
import { el } from "./ui/dom.js";
import { panel } from "./ui/panel.js";
import { clearToast } from "./ui/toast.js";

const PAGES = new Map([
  ["", overviewPage],
  ["users", (id) => (id ? userPage(id) : usersPage())],
  ["items", (id) => (id ? itemPage(id) : itemsPage())],
  ["event-types", eventTypesPage],
  ["outcomes", outcomesPage],
  ["experiments", experimentsPage],
  ["models", modelsPage],
]);

const main = document.querySelector("main");
const nav = document.querySelector("nav");
const signOut = document.querySelector("#sign-out");

async function currentPage() {
  const mustSignIn = !session.key && (await api.keyRequirement()).needs_key;
  nav.hidden = mustSignIn;
  signOut.hidden = !session.key;
  if (mustSignIn) return signInPage();

  const { section, id } = currentPlace();
  for (const link of nav.children) {
    link.ariaCurrent = link.hash === href(section) ? "page" : null;
  }
  return (PAGES.get(section) ?? missingPage)(id);
}

function missingPage() {
  return [
    pageHeading("No such page"),
    empty("Nothing lives at this address.", el("a", { href: href("") }, "Go to the overview")),
  ];
}

function show() {
  clearToast();
  main.replaceChildren(panel(currentPage));
  scrollTo(0, 0);
}

addEventListener("hashchange", () => {
  show();
  main.focus({ preventScroll: true });
});
session.onChange = show;
signOut.addEventListener("click", () => session.setKey(""));
show();

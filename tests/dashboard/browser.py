"""Headless Chromium, and a tab that notes whatever a page must never do."""

import shutil
from contextlib import contextmanager
from urllib.parse import quote

from playwright.sync_api import expect, sync_playwright

from tests.conftest import unavailable

_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
]
_PATIENCE_MS = 30_000


@contextmanager
def chromium():
    executable = shutil.which("chromium")
    if executable is None:
        unavailable("there is no chromium on PATH")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=_QUIET)


class Tab:
    def __init__(self, browser, url):
        page = browser.new_page()
        self.page, self.url, self.faults = page, url, []
        page.on("console", self._note_console)
        page.on("pageerror", lambda error: self.faults.append(f"exception: {error}"))
        page.on("dialog", self._note_dialog)
        page.on("request", self._note_request)

    def _note_console(self, message):
        if message.type in ("error", "warning"):
            self.faults.append(f"console: {message.text}")

    def _note_dialog(self, dialog):
        self.faults.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    def _note_request(self, request):
        if not request.url.startswith(f"{self.url}/"):
            self.faults.append(f"another host: {request.url}")

    def forgive(self, cause):
        """Chromium itself logs each failed request, even one that a test has provoked."""
        provoked = [f for f in self.faults if "Failed to load resource" in f and cause in f]
        assert provoked, f"no request failed with {cause}"
        self.faults = [fault for fault in self.faults if fault not in provoked]

    @contextmanager
    def without_faults(self):
        self.faults.clear()
        yield self
        assert self.faults == []

    def visit(self, *place):
        """In a new document, so that nothing of the page before can satisfy a check."""
        self.page.goto("about:blank")
        self.page.goto(f"{self.url}/#/" + "/".join(quote(part, safe="") for part in place))
        expect(self.title).to_be_visible()
        expect(self.page.locator("[aria-busy=true]")).to_have_count(0)

    def sign_in(self, key):
        self.page.get_by_label("Admin key").fill(key)
        self.page.keyboard.press("Enter")

    def card(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def link(self, name):
        return self.page.get_by_role("link", name=name, exact=True)

    @property
    def title(self):
        return self.page.get_by_role("heading", level=1)

    @property
    def offers(self):
        return self.card("Recommended now").locator(".item").get_by_role("link")

    @property
    def toast(self):
        return self.page.locator("#toast")

from contextlib import ExitStack

import pytest

from tests.dashboard.browser import Tab, chromium


# Of the module, not the session: Playwright keeps an event loop running in this thread.
@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def open_tab(browser):
    with ExitStack() as tabs:
        yield lambda server: tabs.enter_context(Tab(browser, server.url).without_faults())

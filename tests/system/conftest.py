import os
import shutil
from functools import partial

import pytest
from playwright.sync_api import expect, sync_playwright

from benchmarks.cluster import Cluster
from benchmarks.services import running_services
from benchmarks.stack import Stack
from tests.examples import demo_file
from tests.system.pages import PATIENCE_MS, Tab, admin_cookies

BROWSERS = (
    os.environ.get("THRIFTY_TEST_BROWSER", ""),
    "chromium",
    "chromium-browser",
    "google-chrome",
)


@pytest.fixture(scope="module")
def browser():
    """Closed with its module, as Playwright's event loop would be in the way of other tests."""
    expect.set_options(timeout=PATIENCE_MS)
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture(scope="session")
def services():
    with running_services() as running:
        yield running


@pytest.fixture
def open_tab(browser):
    tabs = []

    def open_one(link, before_load=None, on_arrival=None, **options):
        """`link` may be a stack, which the administrator is then signed in to."""
        context = browser.new_context(**{"viewport": {"width": 1280, "height": 800}, **options})
        context.set_default_timeout(PATIENCE_MS)
        if isinstance(link, Stack):
            context.add_cookies(admin_cookies(link))
            link = link.url
        if before_load:
            context.add_init_script(before_load)
        tabs.append(Tab(context.new_page(), link, on_arrival))
        return tabs[-1]

    yield open_one
    for tab in tabs:
        tab.page.context.close()
    assert [error for tab in tabs for error in tab.errors] == []


@pytest.fixture(scope="module")
def needy_fleet(tmp_path_factory, request):
    """Robots with α = 1: they ask at every step, and never take control back."""
    home, robots = tmp_path_factory.mktemp("home"), getattr(request.module, "ROBOTS", 2)
    kind = Stack
    if getattr(request.module, "ON_MANY_MACHINES", False):
        kind = partial(Cluster, request.getfixturevalue("services"))
    with kind(home, "--robots", str(robots), "--demos", str(demo_file(home))) as stack:
        for robot in stack.items("robots"):
            stack.api.patch(f"robots/{robot['name']}", json={"alpha": 1}).raise_for_status()
        stack.wait_for(
            "requests", lambda: all(r["state"] == "waiting" for r in stack.items("robots"))
        )
        yield stack

"""Opening a report in headless Chromium."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@contextmanager
def opened(path, width=1200):
    """The drawn page. Leaving the block checks that nothing went wrong, and that nothing was asked for."""
    chromium = os.environ.get("DYNPROV_TEST_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium; install it or set DYNPROV_TEST_CHROMIUM")
    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium, args=_QUIET) as browser:
        page = browser.new_page(viewport={"width": width, "height": 900})
        complaints, requests = [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        if page.locator(".chart").count():
            page.wait_for_selector("body.drawn", timeout=120_000)
        yield page
        assert complaints == []
        assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]


def marks_by_chart(page):
    """How many lines or bars of some size each chart has drawn."""
    return page.evaluate("""() => Object.fromEntries(
        [...document.querySelectorAll('.chart')].map(chart => [chart.id,
        [...chart.querySelectorAll('.mark-line path, .mark-rect path')]
            .filter(mark => mark.getBBox().width > 20).length]))""")

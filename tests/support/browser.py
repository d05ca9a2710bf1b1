"""Chromium, watched for errors and for any request that leaves the page's own origin."""

import contextlib
import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

DESKTOP, PHONE = {"width": 1440, "height": 900}, {"width": 390, "height": 844}

expect.set_options(timeout=60_000)


@contextlib.contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        reason = "browser tests need chromium on PATH (Debian: apt-get install chromium)"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with sync_playwright() as playwright:
        flags = [
            "--disable-gpu",
            "--disable-quic",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@contextlib.contextmanager
def watched_page(browser, origin):
    """`page.faults` collects what went wrong. A test that provokes a fault removes it."""
    with browser.new_context(base_url=origin, viewport=DESKTOP, timezone_id="America/Lima") as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.faults = faults = []
        own = (f"{origin}/", "data:", "blob:", "file:")
        page.on(
            "request", lambda request: request.url.startswith(own) or faults.append(f"outside: {request.url}")
        )
        page.on("console", lambda message: message.type != "error" or faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        yield page
        assert faults == []


def expect_charts_drawn(page):
    charts = page.locator('[data-chart]:not([data-chart=""])')
    expect(charts.first).to_be_visible()
    expect(charts.filter(has=page.locator("svg.main-svg"))).to_have_count(charts.count())


def expect_to_fit_a_phone(page, path=None):
    """Loads the page, or the same one again, at a phone's width. A wide table may scroll inside its card."""
    page.set_viewport_size(PHONE)
    assert page.goto(path or page.url).ok
    if page.locator('[data-chart]:not([data-chart=""])').count():
        expect_charts_drawn(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], page.url

"""Chromium at desktop and phone width, with axe's verdict on what it shows."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from tests.support.servers import find_program

WIDTHS = {"desktop": 1280, "phone": 360}
PATIENCE_MS = 120_000


@contextmanager
def browser_page(width, origin):
    """Fails if the page throws, or asks for anything outside `origin`."""
    if not find_program("chromium"):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_program("chromium"))
        options = {"viewport": {"width": width, "height": 800}, "timezone_id": "Europe/Berlin"}
        page, errors, requests = browser.new_context(**options, reduced_motion="reduce").new_page(), [], []
        page.set_default_timeout(PATIENCE_MS)
        expect.set_options(timeout=PATIENCE_MS)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        yield page
    assert not errors
    assert all(url.startswith((origin, "data:")) for url in requests)


def inspect(page, name):
    """Nothing is cut off, and axe finds nothing serious in light or dark. `PICTURES=folder` keeps a view."""
    width = page.viewport_size["width"]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    for scheme in ("dark", "light"):
        page.emulate_media(color_scheme=scheme)
        found = Axe().run(page).response["violations"]
        serious = [one for one in found if one["impact"] in ("serious", "critical")]
        assert [(one["id"], one["nodes"][0]["html"]) for one in serious] == [], scheme
        if folder := os.environ.get("PICTURES"):
            page.screenshot(path=Path(folder) / f"{name}-{width}-{scheme}.png", full_page=True)

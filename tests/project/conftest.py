"""The browser: the one that the environment variable CHROMIUM names, or else one on the PATH."""

import os
import shutil

import pytest

BROWSERS = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright  # Only the `docs` extra has it.

    found = next(filter(None, map(shutil.which, BROWSERS)), None)
    assert found, "install Chromium or Chrome, or set CHROMIUM to the path of its program"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=OFFLINE)

"""Chromium, and the demo for it to look at."""

import re
import subprocess
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.programs import WINDWARDEN, background, program

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@contextmanager
def chromium(width=1100, height=900):
    """A page, with its console errors and the addresses that it asked for."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": width, "height": height})
        page.errors, page.asked = [], []
        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: page.asked.append(request.url))
        yield page
        browser.close()


@contextmanager
def demo(*arguments):
    """The address of the running demo's page, and the lines that its subscriber prints."""
    command = *WINDWARDEN, "demo", "--json", *arguments
    with background(*command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        address = next(found[0] for line in process.stderr if (found := re.search(r"http://[\d.:]+", line)))
        yield address, process.stdout

"""A served page, and a browser to look at it."""

import re
import shutil
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests.support import missing
from tests.support.processes import started, wait_until


@contextmanager
def serving(port=0, db="cellbench.db"):
    """Gives the link that `serve` prints."""
    with started(f"serve --port {port} --db {db}", "serve"):
        yield wait_until(lambda: re.search(r"http\S+\n", Path("serve.out").read_text()))[0].strip()


@contextmanager
def browser_page():
    if not (chromium := shutil.which("chromium")):
        missing("no chromium")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        errors = []
        page.set_default_timeout(90_000)
        page.on("pageerror", errors.append)
        yield page
        assert not errors

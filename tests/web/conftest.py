"""A real server, and Debian's Chromium to look at it."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.helpers import needed_in_ci
from tests.support.server import Server

PATIENCE = 180_000  # milliseconds; the first fit may have to compile
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    needed_in_ci(chromium, "chromium is not installed")
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture(scope="module")
def running(browser, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server")) as server:
        yield server


@pytest.fixture
def database(running):
    """The server's own, from which the test's models and keys go afterwards."""
    with closing(sqlite3.connect(running.folder / "tempervol.db", timeout=30)) as connection:
        yield f"sqlite:///{running.folder}/tempervol.db"
        connection.executescript("DELETE FROM api_keys")
    for model in running.client.get("/v1/models").json()["items"]:
        running.client.delete(f"/v1/models/{model['id']}")


@pytest.fixture
def service(running, database):
    return running.client


@pytest.fixture
def page(browser, service):
    """Fails the test on a script's error, a breach of the policy, or a request to elsewhere."""
    home, faults = str(service.base_url), []
    with browser.new_context(base_url=home) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        own = (home, "blob:", "data:", "file:")
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        yield page
    assert not faults

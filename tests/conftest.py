import os
import shutil
import sys

import pytest

from tests.support.lab import RunningLab
from tests.support.servers import Postgres, Redis, postgres_programs


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"A skipped test is a failure in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def postgres():
    if not postgres_programs():
        pytest.skip("PostgreSQL is not installed")
    server = Postgres()
    yield server
    server.remove()


@pytest.fixture(scope="session")
def redis_server():
    if not shutil.which("redis-server"):
        pytest.skip("Redis is not installed")
    server = Redis()
    yield server
    server.stop()


@pytest.fixture(scope="session")
def new_lab(request, tmp_path_factory):
    """Makes a lab that is not yet started, on the database that the suite was asked to use."""

    def make(**environment):
        if os.environ.get("LABSYS_TEST_DATABASE") == "postgresql":
            environment.setdefault("DATABASE_URL", request.getfixturevalue("postgres").new_database())
        return RunningLab(tmp_path_factory.mktemp("lab"), **environment)

    return make


@pytest.fixture(scope="module")
def lab(new_lab):
    """An empty lab with a real server and workers, shared by the tests of one file."""
    running = new_lab().start()
    yield running
    running.stop()
    assert "Traceback" not in running.log, running.log


@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not program:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@pytest.fixture
def page(chromium):
    """A browser tab. The test fails on a console error, or a request to another host."""
    context = chromium.new_context(viewport={"width": 1360, "height": 900})
    context.set_default_timeout(60_000)
    tab, problems = context.new_page(), []
    local = ("http://127.0.0.1:", "data:", "blob:")
    tab.on("console", lambda message: message.type == "error" and problems.append(message.text))
    tab.on("pageerror", lambda error: problems.append(str(error)))
    tab.on("request", lambda request: request.url.startswith(local) or problems.append(request.url))
    yield tab
    context.close()
    assert not problems


@pytest.fixture
def log_in(page):
    def as_user(lab, username, password=None):
        from tests.support.factories import PASSWORD

        page.context.clear_cookies()
        page.goto(f"{lab.url}/login/")
        page.get_by_label("Username").fill(username)
        page.get_by_label("Password").fill(password or PASSWORD)
        page.get_by_role("button", name="Log in").click()
        page.wait_for_url(f"{lab.url}/")

    return as_user


@pytest.fixture(autouse=True)
def forget_revisions():
    """A lab never uses an id twice, but a database that is rolled back after each test does."""
    yield
    if catalogue := sys.modules.get("labsys.written.catalogue"):
        catalogue.revision_of.cache_clear()

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from support.web import client_of

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium")
    if not program:
        pytest.skip("Debian's chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="session")
def demo_client(demo, tmp_path_factory):
    """A client of the simulated study, for tests that change nothing."""
    with client_of(demo[0], tmp_path_factory.mktemp("web")) as client:
        yield client

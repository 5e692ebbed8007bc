"""The browser, and the repositories that several modules look at."""

import shutil

import pandas as pd
import pytest
from argon2 import PasswordHasher
from playwright.sync_api import expect, sync_playwright

from ionrepo.access import accounts
from support.shared import real
from support.web import client_of

expect.set_options(timeout=60_000)

# Long conditions that differ only in the middle, by a part of their runs' names.
_TREATMENTS = {
    "DMSO": "THP-1 cells + DMSO (0.1%; 6 hours)",
    "DbET6": "THP-1 cells + DbET6 (100 nM; 6 hours)",
    "Jakafi": "THP-1 cells + Jakafi (100 nM; 6 hours)",
}


@pytest.fixture(autouse=True)
def _quick_password_hashes(monkeypatch):
    """The real costs are slow by design. A command in a process of its own still has them."""
    cheap_hasher = PasswordHasher(time_cost=1, memory_cost=8, parallelism=1)
    monkeypatch.setattr(accounts, "_hasher", lambda: cheap_hasher)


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


@pytest.fixture(scope="session")
def treated(loaded, tmp_path_factory):
    """Real runs with long names, given all the metadata that Runs can show."""
    repo = loaded(real("dia/diann/thp1_15runs"), organism="human", tissue="THP-1", instrument="Orbitrap Exploris 480")
    runs = repo.runs()["run"]
    sheet = pd.DataFrame({"run": runs, "acquired_at": pd.date_range("2024-03-01 09:30", periods=len(runs))})
    sheet["condition"] = runs.str.extract("(DMSO|DbET6|Jakafi)")[0].map(_TREATMENTS)
    file = tmp_path_factory.mktemp("treated") / "sheet.csv"
    sheet.to_csv(file, index=False)
    repo.edit(samples=file)
    return repo

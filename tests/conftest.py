"""Every test gets a real PostgreSQL database, cloned from a template on one embedded server."""

import itertools
import os
import tempfile
import warnings
from pathlib import Path

import numpy  # noqa: F401  (so that its threads can be limited)
import psycopg
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import ionrepo
from ionrepo.database.location import Location
from support.shared import real

# Two tests run at once, and idle BLAS threads would spin on the other's core.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1)

settings.register_profile("quick", max_examples=60, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _never_the_users_repository(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("IONREPO_DB", str(tmp_path_factory.getbasetemp() / "default"))
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path_factory.getbasetemp() / "data-home"))


@pytest.fixture
def open_folder():
    """A folder that other accounts can reach, which pytest's own are not."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


@pytest.fixture(scope="session")
def new_database(tmp_path_factory):
    """A function that makes a database and returns its URL. The database is set up already, unless it is `empty`."""
    folder = tmp_path_factory.mktemp("server")
    ionrepo.connect(folder).close()
    with (folder / "pgdata" / "postgresql.auto.conf").open("a") as overrides:
        # The tests of faults have servers of their own. Autovacuum would keep visiting hundreds of databases.
        overrides.write("fsync = off\nfull_page_writes = off\nautovacuum = off\n")
    location = Location(folder)
    location.open().close()
    server_url = location.url.rpartition("/")[0]
    numbers = itertools.count()

    def make(*, empty=False):
        name = f"test_{next(numbers)}"
        template = "template1" if empty else "ionrepo"
        with psycopg.connect(f"{server_url}/postgres", autocommit=True) as db:
            db.execute(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY file_copy")
        return f"{server_url}/{name}"

    yield make
    location.close()


@pytest.fixture
def repo(new_database):
    """An empty repository, for this test alone."""
    with ionrepo.connect(new_database()) as opened:
        yield opened


@pytest.fixture(scope="session")
def loaded(new_database):
    """A function that returns a repository with the files that it is given. It lasts for the whole session.

    Tests that share one must leave it as it is.
    """
    opened = []

    def load(*paths, **upload_options):
        repository = ionrepo.connect(new_database())
        opened.append(repository)
        if paths:
            with warnings.catch_warnings(action="ignore", category=ionrepo.IonrepoWarning):
                repository.upload(*paths, **upload_options)
        return repository

    yield load
    for repository in opened:
        repository.close()


@pytest.fixture(scope="session")
def timstof(loaded):
    """A repository of three real human runs, which DIA-NN searched."""
    return loaded(
        real("dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz"), organism="human", tissue="unknown"
    )


@pytest.fixture(scope="session")
def demo(loaded):
    """The simulated study's repository, and its truth."""
    from ionrepo.demo.load import load_study

    repository = loaded()
    with warnings.catch_warnings(action="ignore", category=ionrepo.IonrepoWarning):
        return repository, load_study(repository)


@pytest.fixture(scope="session")
def yeast_lip(loaded):
    """A repository of real yeast runs, which Spectronaut searched."""
    return loaded(real("dia/spectronaut/yeast_lip"), organism="yeast", tissue="unknown")

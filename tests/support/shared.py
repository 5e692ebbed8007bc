"""Real files, which are read in place and are no part of the project."""

import os
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("IONREPO_TEST_DATA", PROJECT.parent / "shared" / "data"))


def real(relative):
    """The path of a real file or folder. Skips the test when it is absent."""
    path = DATA / relative
    if not path.exists():
        pytest.skip(f"real data is absent: {relative} (set IONREPO_TEST_DATA to its folder)")
    return path

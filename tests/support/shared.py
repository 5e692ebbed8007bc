"""Real files, which are read in place and are no part of the project."""

import os
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("IONREPO_TEST_DATA", PROJECT.parent / "shared" / "data"))


def real(relative):
    """Return the path of a real file or folder. Without it the test is skipped, or in CI it fails."""
    path = DATA / relative
    if not path.exists():
        give_up = pytest.fail if os.environ.get("IONREPO_REQUIRE_TEST_DATA") else pytest.skip
        give_up(f"real data is absent: {relative} (set IONREPO_TEST_DATA to its folder)")
    return path

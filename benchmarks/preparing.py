"""What a benchmark sets up before it measures: an empty repository, or a peer's environment."""

import shutil
import sys
from pathlib import Path

from measure import run_command

import ionrepo

HUMAN = ("--organism", "human", "--tissue", "unknown")  # the options of an upload


def empty_repository(folder: Path) -> ionrepo.Repository:
    """Delete whatever is in the folder, and connect to a new repository there."""
    shutil.rmtree(folder, ignore_errors=True)
    return ionrepo.connect(folder)


def install_peer(folder: Path, *requirements: str) -> Path:
    """Make a virtual environment with these packages, unless that was done. Return the folder of its programs."""
    programs = folder / ("Scripts" if sys.platform == "win32" else "bin")
    finished = folder / "installed"
    if not finished.exists():
        run_command(sys.executable, "-m", "venv", folder)
        run_command(programs / "pip", "install", *requirements)
        finished.touch()
    return programs

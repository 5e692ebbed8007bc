"""Runs the benchmarks: `make benchmarks`, or `python benchmarks/run.py [PART...]`. See docs/performance.md.

A part is named `module.function`. The function takes the work folder, and prints the rows of a Markdown table.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
# In order: questions use the repositories that uploads leave in the work folder.
PARTS = (
    "uploads.diann",
    "uploads.paper",
    "uploads.modern",
    "questions.paper",
    "questions.commands",
    "questions.web",
    "questions.pages",
    "uploads.tenfold",
    "questions.tenfold",
    "studies.one_more_diann_run",
    "studies.one_more_plgs_run",
    "studies.pooled_fdr",
    "whole_repository.four_runs",
    "whole_repository.forty_runs",
    "run.faults",
    "run.validation",
    "amounts.directlfq",
    "comparisons.limma",
    "comparisons.null_splits",
    "comparisons.known_changes",
    "comparisons.large",
    "annotation.explained",
    "annotation.examples",
    "prediction.holdout",
    "prediction.transfer",
    "search.velos",
    "search.k13",
    "search.memory",
    "entrapment.ours",
    "entrapment.comet",
    "raw_dia.schemes",
    "raw_dia.dilution",
    "raw_dia.openswath",
    "raw_dia.openswath_time",
    "raw_dia.gigabyte",
)


def faults(work: Path) -> None:
    """Run the tests of faults, with more moments of failure than they usually try."""
    command = [sys.executable, "-m", "pytest", "-qs", "tests/repository/database/test_faults.py"]
    subprocess.run(command, cwd=PROJECT, env=os.environ | {"IONREPO_FAULT_MOMENTS": "25"}, check=True)


def validation(work: Path) -> None:
    """Run the slow tests, and show the figures that they print."""
    subprocess.run([sys.executable, "-m", "pytest", "-qrP", "-m", "slow"], cwd=PROJECT, check=True)


def function_of(part: str) -> Callable[[Path], None]:
    """Import a part's module, and return its function."""
    module, function = part.split(".")
    return getattr(import_module(module), function)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: all of {', '.join(PARTS)}")
    parser.add_argument("--work", type=Path, default=Path(tempfile.gettempdir()) / "ionrepo-benchmarks")
    arguments = parser.parse_args()
    unknown = set(arguments.parts) - set(PARTS)
    if unknown:
        parser.error(f"there is no part {min(unknown)}")
    arguments.work.mkdir(parents=True, exist_ok=True)
    sys.path.append(str(PROJECT / "tests"))  # for the simulators of `support`
    warnings.simplefilter("ignore")
    for part in arguments.parts or PARTS:
        print(f"\n| {part} | |\n|---|---|", flush=True)
        function_of(part)(arguments.work)


if __name__ == "__main__":
    main()

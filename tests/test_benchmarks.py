"""The benchmarks are too slow for the tests, which only make sure that no move or rename has broken their imports."""

import os
import subprocess
import sys

from support.shared import PROJECT


def test_every_part_can_be_imported():
    program = "import run; print(*(run.function_of(part).__name__ for part in run.PARTS))"
    # In a process of its own, as the modules have such common names as `data` and `search`.
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=PROJECT / "benchmarks",
        env=os.environ | {"PYTHONPATH": str(PROJECT / "tests")},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert {"diann", "gigabyte"} <= set(done.stdout.split())

"""Whole commands on simulated runs of 60,000 precursors, against one binary COPY of the view `fragments`."""

import shutil
from collections import deque
from functools import partial
from pathlib import Path

import psycopg
from data import ModernStudy
from measure import IONREPO, cost, report, run_command, seconds
from preparing import HUMAN

import ionrepo

_PRECURSORS = 60_000
# How many times as long as the COPY each command may take.
_TARGETS = {"stats": 1, "refresh": 3, "curate": 3, "export library": 3, "match": 4}
# A fixed list, so that a column added to the view does not ease the targets.
_COLUMNS = """run_id, run, sequence, peptidoform, charge, channel, ion, fragment_mz, intensity, f1, f2, is_unfragmented,
    f1_excl_unfragmented, f2_excl_unfragmented, is_flagged"""


def four_runs(work: Path) -> None:
    _time_commands(work, n_runs=4)


def forty_runs(work: Path) -> None:
    _time_commands(work, n_runs=40)


def _time_commands(work: Path, n_runs: int) -> None:
    folder = work / f"whole_{n_runs}"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    unknown_sample, *stored = ModernStudy(_PRECURSORS).write_runs(n_runs + 1, folder)
    arguments = {
        "curate": ["--min-runs", 4],  # by default, four runs are too few to be judged
        "export library": ["-o", folder / "library.tsv"],
        "match": [unknown_sample],
    }
    with ionrepo.connect(folder / "db") as repo:
        run_command(*IONREPO, "upload", *stored, *HUMAN, "--db", repo.url)
        copy_s = seconds(partial(_copy_fragments, repo.url), repeats=3)
        report(f"COPY of the fragments of {n_runs} runs", f"{copy_s:.1f} s")
        for command, target in _TARGETS.items():
            spent = cost(*IONREPO, *command.split(), *arguments.get(command, []), "--db", repo.url)
            report(f"{command}; target {target}", f"{spent}: {spent.seconds / copy_s:.1f} times")


def _copy_fragments(url: str) -> None:
    with (
        psycopg.connect(url) as db,
        db.cursor().copy(f"COPY (SELECT {_COLUMNS} FROM ionrepo.fragments) TO STDOUT (FORMAT binary)") as rows,
    ):
        deque(rows, maxlen=0)  # the quickest way to read them all and keep none

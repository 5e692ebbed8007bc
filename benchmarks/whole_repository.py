"""Whole commands on simulated runs of 60,000 precursors, against one binary COPY of the view `fragments`."""

import shutil
from collections import deque
from functools import partial
from pathlib import Path

import psycopg
from data import ModernStudy
from measure import IONREPO, cost, report, running, seconds
from uploads import HUMAN

import ionrepo

_PRECURSORS = 60_000
# A fixed list, so that a column added to the view does not ease the targets.
_COLUMNS = """run_id, run, sequence, peptidoform, charge, channel, ion, fragment_mz, intensity, f1, f2, is_unfragmented,
    f1_excl_unfragmented, f2_excl_unfragmented, is_flagged"""


def _copy_fragments(url: str) -> None:
    with (
        psycopg.connect(url) as db,
        db.cursor().copy(f"COPY (SELECT {_COLUMNS} FROM ionrepo.fragments) TO STDOUT (FORMAT binary)") as rows,
    ):
        deque(rows, maxlen=0)


def _commands(work: Path, n_runs: int) -> None:
    shutil.rmtree(folder := work / f"whole_{n_runs}", ignore_errors=True)
    folder.mkdir()
    study = ModernStudy(_PRECURSORS)
    unknown, *stored = (study.write(number, folder / f"{number}.parquet") for number in range(n_runs + 1))
    targets = {
        "stats": (1, ()),
        "refresh": (3, ()),
        "curate": (3, ("--min-runs", 4)),  # by default, four runs are too few to be judged
        "export library": (3, ("-o", folder / "library.tsv")),
        "match": (4, (unknown,)),
    }
    with ionrepo.connect(folder / "db") as repo:
        running(*IONREPO, "upload", *stored, *HUMAN, "--db", repo.url)()
        (floor,) = seconds(partial(_copy_fragments, repo.url), repeats=3)
        report(f"COPY of the fragments of {n_runs} runs", f"{floor:.1f} s")
        for command, (target, arguments) in targets.items():
            own = cost(*IONREPO, *command.split(), *arguments, "--db", repo.url)
            report(f"{command}; target {target}", f"{own}: {own.seconds / floor:.1f} times")


four_runs, forty_runs = partial(_commands, n_runs=4), partial(_commands, n_runs=40)

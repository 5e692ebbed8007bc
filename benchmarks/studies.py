"""Studies: what one more run costs, and how well the list over many studies holds its FDR.

If IONREPO_EARLIER names the Python of an earlier release, that release stores the study. A copy is then upgraded, and
both take the further runs in turns.
"""

import os
import time
from pathlib import Path
from statistics import median

import pandas as pd
import psycopg
from data import ModernStudy, paper_study
from measure import IONREPO, cost, report, run_command
from preparing import HUMAN, empty_repository

import ionrepo
from support.many_searches import pooled_truth, searches

_STUDY_RUNS = 200
_FURTHER_RUNS = 7
_SIMULATIONS = 30
# The present and the absent proteins, and each study's chance hits on those.
_PROTEOMES = ((6000, 14_000, 1500), (1000, 20_000, 150), (1000, 600, 150))


def one_more_diann_run(work: Path) -> None:
    """Add runs of 100,000 precursors, one by one, to a study of 200."""
    _add_in_turns(work, ModernStudy().write_runs(_STUDY_RUNS + _FURTHER_RUNS, work))


def one_more_plgs_run(work: Path) -> None:
    """The same for small PLGS runs, whose study's q-values are computed again each time."""
    _add_in_turns(work, sorted(paper_study(work).results.glob("*.zip")))


def pooled_fdr(work: Path) -> None:
    """Compare the estimated false share, and the list at 1%, with the truth of simulated searches."""
    for n_present, n_absent, n_chance in _PROTEOMES:
        for n_studies in (1, 12, 40):
            sizes = {"n_present": n_present, "n_absent": n_absent, "n_chance": n_chance}
            found = pd.DataFrame(
                pooled_truth(searches(seed, n_studies, **sizes), n_present, are_from_tool=seed % 2 == 0)
                for seed in range(_SIMULATIONS)
            )
            means = "; ".join(f"{name} {value:.2%}" for name, value in found.mean().items())
            worst_tenth = found["false_share_of_list"].quantile(0.9)
            report(
                f"{n_present} present, {n_absent} absent, {n_studies} studies",
                f"{means}; worst tenth {worst_tenth:.2%}",
            )


def _add_in_turns(work: Path, files: list[Path]) -> None:
    earlier_python = os.environ.get("IONREPO_EARLIER")
    earlier = (earlier_python, "-m", "ionrepo") if earlier_python else None
    options = (*HUMAN, "--experiment", "growing")
    with empty_repository(work / "growing.db") as server:
        url = _new_database(server.url, "stored", template="template1")
        run_command(*(earlier or IONREPO), "upload", *files[:_STUDY_RUNS], *options, "--db", url)
        programs = {"this ionrepo": (IONREPO, url)}
        if earlier:
            copy_url = _new_database(server.url, "upgraded", template="stored")
            start = time.perf_counter()
            ionrepo.connect(copy_url, upgrade=True).close()
            report("the upgrade", f"{time.perf_counter() - start:.1f} s")
            programs = {"the earlier release": (earlier, url), "this ionrepo": (IONREPO, copy_url)}

        times: dict[str, list[float]] = {name: [] for name in programs}
        for file in files[_STUDY_RUNS:]:
            for name, (program, database) in programs.items():
                times[name].append(cost(*program, "upload", file, *options, "--db", database).seconds)
        for name, seconds in times.items():
            report(f"one more run, by {name}: median; slowest", f"{median(seconds):.1f} s; {max(seconds):.1f} s")
        for what in ("first", "second"):
            export = cost(
                *IONREPO, "export", "matrix", "-o", work / "matrix.parquet", "--db", programs["this ionrepo"][1]
            )
            report(f"the {what} matrix after that", export)


def _new_database(url: str, name: str, *, template: str) -> str:
    with psycopg.connect(url, autocommit=True) as db:
        db.execute(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY file_copy")
    return f"{url.rpartition('/')[0]}/{name}"

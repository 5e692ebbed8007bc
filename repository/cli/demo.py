"""`ionrepo demo`."""

import os
import shlex
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Annotated

from typer import Option

import ionrepo
from ionrepo.cli.amounts import stoichiometry_layout
from ionrepo.cli.commands import Call, command
from ionrepo.cli.inventory import stats_to_read
from ionrepo.cli.ions import ION_MAP
from ionrepo.cli.output import Output
from ionrepo.cli.quality import VERDICTS, reasons_to_read, verdicts_to_read
from ionrepo.cli.terminal import progress_bar


@command("demo")
def demo(call: Call, seed: Annotated[int, Option(min=0, help="Of the simulation.")] = 1) -> None:
    """Load a simulated study into a database of its own, and show what the repository answers."""
    from ionrepo.database.location import default_folder
    from ionrepo.demo.load import load_study
    from ionrepo.demo.reference_files import complex_id

    db = call.db or str(default_folder("demo"))  # never IONREPO_DB, which holds the user's real runs
    show = Output().show
    with ionrepo.connect(db) as repo:
        with progress_bar() as progress, warnings.catch_warnings(action="ignore", category=ionrepo.IonrepoWarning):
            study = load_study(repo, seed, progress)
        genes = list(study.complex)
        print(f"Loaded {len(study.runs)} simulated PLGS runs of mouse and rat.")
        _heading("Do identifications replicate? Targets do, decoys do not.", "stats")
        show(*stats_to_read(repo.stats()))
        _heading(f"Which ions identify {genes[0]}?", f"ionmap {genes[0]} --organism mouse")
        show(repo.ionmap(genes[0], organism="mouse"), ION_MAP)
        truth = " : ".join(f"{copies:g}" for copies in study.complex.values())
        _heading(
            f"What is this complex's stoichiometry? Simulated as {truth}.",
            f"stoichiometry --complex {complex_id('rat')} --organism rat --method profile",
        )
        ratios = repo.stoichiometry(complex=complex_id("rat"), organism="rat", method="profile")
        show(ratios, stoichiometry_layout(ratios, is_assembly=True))
        _heading("Were the runs any good? One was simulated as bad.", "qc")
        verdicts = repo.qc()
        show(verdicts_to_read(verdicts), VERDICTS)
        print(reasons_to_read(verdicts))

    location = "URL" if "://" in db else _quoted(db)
    print(f"\nTry next. Each takes --db {location}, or set IONREPO_DB to that:\n")
    for suggestion in (
        "runs --tissue brain",
        f"ionmap {genes[0]} --organism rat --companions 2 -o map.html",
        f"abundance {genes[0]} --method profile --normalize",
        "compare brain liver --by tissue --organism rat -o volcano.svg",
        f"peptides {study.isoform_genes[0]} -o peptides.png",
        "qc -o qc.html",
        'sql "SELECT run, genes, amount_fmol FROM proteins ORDER BY 3 DESC LIMIT 5"',
    ):
        print(f"  {_program()} {suggestion} --db {location}")
    print(f"\nThen load your own runs:\n\n  {_program()} upload report.tsv --organism mouse --tissue liver")


def _heading(question: str, typed: str) -> None:
    print(f"\n{question}\n$ ionrepo {typed}\n")


def _quoted(text: str) -> str:
    return subprocess.list2cmdline([text]) if sys.platform == "win32" else shlex.quote(text)


def _program() -> str:
    """Return the command's name as the user can type it. After `make demo`, the environment is not on the PATH."""
    script = Path(sys.argv[0])
    if script.stem != "ionrepo":
        return f"{_quoted(sys.executable)} -m ionrepo"
    is_on_path = str(script.parent) in os.environ.get("PATH", "").split(os.pathsep)
    return "ionrepo" if is_on_path else _quoted(sys.argv[0])

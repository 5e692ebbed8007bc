"""A simulated study of mouse and rat, written as PLGS experiment zips. One run is in memory at a time.

1. Draw the proteins, their peptides and their amounts in each tissue (`proteome`).
2. Plan the runs: replicates of each organism and tissue, and one bad run.
3. Measure each run, with noise (`measurement`), and write it (`plgs_files`).
4. Write the proteins' sequences and their complex (`reference_files`).

All random numbers come from one seeded generator, so a seed gives the same files to the byte. Adding, removing or
reordering a draw anywhere in this package changes all that follows it.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.demo.measurement import SimulatedRun, measure_run
from ionrepo.demo.plgs_files import write_experiment
from ionrepo.demo.proteome import COMPLEX, ISOFORM_GENES, NAMED_GENES, SPECIES, STANDARD, make_proteome, true_amounts
from ionrepo.demo.reference_files import write_reference


class _Gradient(NamedTuple):
    minutes: float
    bend: float
    laboratory: str


TISSUES = ("liver", "brain", "heart", "kidney", "lung", "spleen", "skeletal muscle", "testis", "pancreas", "thymus")
_GRADIENTS = (
    _Gradient(minutes=90.0, bend=1.1, laboratory="Lab A"),
    _Gradient(minutes=60.0, bend=0.8, laboratory="Lab B"),
    _Gradient(minutes=120.0, bend=1.25, laboratory="Lab A"),
)
_FIRST_DAY = date(2024, 1, 8)  # one run is acquired each day
_RESOLUTION = 23_000
_RESOLUTION_SD = 400
_BAD_RESOLUTION = 8000


@dataclass(frozen=True)
class Study:
    """A simulated study's files, and the truth behind them."""

    runs: list[SimulatedRun]
    standard: tuple[str, float]  # the spiked protein's accession, and its fmol
    complex: dict[str, float]  # relative copies, by gene
    isoforms: tuple[str, ...]  # accessions; the two of a pair lie side by side
    isoform_genes: tuple[str, ...]
    amounts: pd.DataFrame  # the truth: organism, tissue, accession, gene, fmol
    reference_files: list[Path]  # the proteins' sequences, and the complex


def simulate_study(
    folder: Path, *, seed: int = 1, n_proteins: int = 150, replicates: int = 3, tissues: int = 3
) -> Study:
    """Write 2 species x `tissues` x `replicates` good runs and one bad one into a folder, and return the study.

    A run has 8 to 9 matches per protein. Raise ValueError for a size that cannot be simulated.
    """
    if n_proteins < len(NAMED_GENES) or replicates < 1 or not 1 <= tissues <= len(TISSUES):
        raise ValueError(
            f"A study needs at least {len(NAMED_GENES)} proteins, a replicate and 1 to {len(TISSUES)} tissues."
        )
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(seed)
    proteome = make_proteome(random, n_proteins)
    amounts = true_amounts(random, proteome.proteins, TISSUES[:tissues])
    runs = _plan_runs(folder, replicates, tissues)
    for number, run in enumerate(runs):
        sample_amounts = amounts[(amounts["organism"] == run.organism) & (amounts["tissue"] == run.tissue)]
        resolution = _BAD_RESOLUTION if run.is_bad else random.normal(_RESOLUTION, _RESOLUTION_SD)
        day = _FIRST_DAY + timedelta(days=number)
        write_experiment(run, measure_run(random, proteome, sample_amounts, run), resolution=resolution, day=day)
    isoforms = proteome.proteins[proteome.proteins["gene"].isin(ISOFORM_GENES)]
    return Study(
        runs=runs,
        standard=(STANDARD.accession, STANDARD.fmol),
        complex=dict(COMPLEX),
        isoforms=tuple(sorted(isoforms["accession"])),
        isoform_genes=ISOFORM_GENES,
        amounts=amounts[["organism", "tissue", "accession", "gene", "fmol"]],
        reference_files=write_reference(folder, proteome),
    )


def _plan_runs(folder: Path, n_replicates: int, n_tissues: int) -> list[SimulatedRun]:
    """Return the good runs, and last the bad one, which is one more replicate of the mouse's first tissue."""
    runs = [
        _planned_run(folder, organism, tissue, replicate, is_bad=False)
        for organism in SPECIES
        for tissue in TISSUES[:n_tissues]
        for replicate in range(1, n_replicates + 1)
    ]
    runs.append(_planned_run(folder, "mouse", TISSUES[0], n_replicates + 1, is_bad=True))
    return runs


def _planned_run(folder: Path, organism: str, tissue: str, replicate: int, *, is_bad: bool) -> SimulatedRun:
    # The gradients are shifted by species, so that no tissue is tied to one of them.
    gradient = _GRADIENTS[(TISSUES.index(tissue) + list(SPECIES).index(organism)) % len(_GRADIENTS)]
    name = f"{organism}_{tissue.split()[-1]}_{replicate}"
    return SimulatedRun(
        name=name,
        path=folder / f"{name}.zip",
        organism=organism,
        tissue=tissue,
        laboratory=gradient.laboratory,
        gradient_min=gradient.minutes,
        bend=gradient.bend,
        is_bad=is_bad,
    )

"""The benchmarks' inputs. The real ones are read in place, and the others are written to the work folder."""

import gzip
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ionrepo.demo.peptides import random_residues
from ionrepo.demo.simulate import simulate_study
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.chemistry.peptide_table import PeptideTable
from ionrepo.science.retention.alignment import hydrophobicity

SHARED = Path(os.environ.get("IONREPO_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
TIMSTOF_REPORT = SHARED / "dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz"  # of three human runs
PAPER_RUNS = 207
_REPORT_COPIES = 40
_IONS = [f"{series}{ordinal}" for ordinal in range(2, 8) for series in "yb"]


class StudyFiles(NamedTuple):
    """What an upload is given."""

    results: Path  # a file or a folder
    sheet: Path


def repeated_report(folder: Path) -> StudyFiles:
    """Return a report with the three real timsTOF runs many times under new names, and its SDRF. They are made once."""
    files = StudyFiles(results=folder / "report.tsv", sheet=folder / "report.sdrf.tsv")
    if files.sheet.exists():
        return files
    header, body = gzip.decompress(TIMSTOF_REPORT.read_bytes()).split(b"\n", 1)
    with files.results.open("wb") as report:
        report.write(header + b"\n")
        report.writelines(body.replace(b"20231020_BT", b"copy%02d_BT" % copy) for copy in range(_REPORT_COPIES))
    runs = pd.read_csv(files.results, sep="\t", usecols=["Run"])["Run"].unique()
    sdrf = {
        "source name": runs,
        "assay name": runs,
        "comment[data file]": runs + ".d",
        "characteristics[organism]": "Homo sapiens",
        "characteristics[organism part]": "not available",
        "comment[label]": "label free sample",
        "comment[fraction identifier]": "1",
        "comment[technical replicate]": "1",
        "comment[cleavage agent details]": "NT=Trypsin",
    }
    pd.DataFrame(sdrf).to_csv(files.sheet, sep="\t", index=False)
    return files


def paper_study(folder: Path) -> StudyFiles:
    """Return a folder of PAPER_RUNS simulated PLGS zips, and their sample sheet. They are made once."""
    files = StudyFiles(results=folder / "paper", sheet=folder / "paper.csv")
    if files.sheet.exists():
        return files
    runs = simulate_study(files.results, n_proteins=600, replicates=11, tissues=10).runs
    # There are a few too many, so some of the eleventh replicates go.
    kept = sorted(runs, key=lambda run: (run.name.endswith("_11"), run.name))[:PAPER_RUNS]
    written = {run.path for run in runs} | set(files.results.glob("reference/*"))
    for unused in written - {run.path for run in kept}:
        unused.unlink()
    rows = [
        {"run": run.name, "organism": run.organism, "tissue": run.tissue, "experiment": run.name.rpartition("_")[0]}
        for run in kept
    ]
    pd.DataFrame(rows).to_csv(files.sheet, index=False)
    return files


class ModernStudy:
    """Simulated DIA-NN 2 runs with 12 fragments a precursor. A third of the peptides are shared between two proteins.

    Each run draws its `n_precursors` from one pool of peptides, which is 30% larger.
    """

    def __init__(self, n_precursors: int = 100_000) -> None:
        random = np.random.default_rng(0)
        n_pool = n_precursors * 13 // 10
        residues = random_residues(random, n_pool)
        sequences = residues.view(f"S{residues.shape[1]}").ravel().astype(str)
        self._n_precursors = n_precursors
        self._diann_sequences = np.strings.replace(sequences, "C", "C(UniMod:4)")

        protein = random.integers(n_precursors // 10, size=n_pool)
        relative = protein ^ random.integers(1, 4, n_pool)  # another of its family of four
        alone = np.strings.add("HUM", protein.astype(str))
        with_relative = np.strings.add(alone, np.strings.add(";HUM", relative.astype(str)))
        self._proteins = np.where(random.random(n_pool) < 1 / 3, with_relative, alone)

        self._rt_min = 10 + hydrophobicity(sequences.tolist()) + random.normal(0, 1.5, n_pool).clip(-5, 5)
        self._spectra = random.lognormal(9, 1.5, (n_pool, 1)) * random.lognormal(0, 1, (n_pool, len(_IONS)))
        peptides = PeptideTable(pa.array(np.strings.replace(sequences, "C", "C[UNIMOD:4]")))
        self._masses = peptides.mass
        peptide, ion = np.indices(self._spectra.shape)
        self._fragment_mzs = peptides.ion_mzs(peptide, ion, _IONS).round(4)

    def write(self, number: int, file: Path) -> Path:
        """Write the run with this number as Parquet, and return the file."""
        random = np.random.default_rng(number)
        size = self._n_precursors
        seen = random.choice(len(self._masses), size, replace=False)
        spectra = self._spectra[seen] * random.lognormal(0, 0.1, (size, len(_IONS)))
        charge = 2 + seen % 2
        columns = {
            "Run": np.full(size, f"modern_{number:03d}"),
            "Modified.Sequence": self._diann_sequences[seen],
            "Precursor.Charge": charge,
            "Protein.Ids": self._proteins[seen],
            "Protein.Group": self._proteins[seen],
            "Q.Value": random.uniform(0, 0.01, size),
            "Ms1.Area": 3 * spectra.sum(axis=1),
            "Precursor.Mz": self._masses[seen] / charge + PROTON,
            "RT": self._rt_min[seen] * random.normal(1, 0.01) + random.normal(0, 0.03, size),
        }
        for slot, ion in enumerate(_IONS):
            mzs = pa.array(self._fragment_mzs[seen, slot]).cast(pa.string())
            columns[f"Fr.{slot}.Id"] = pc.binary_join_element_wise(f"{ion}^1", mzs, "/")
            columns[f"Fr.{slot}.Quantity"] = spectra[:, slot].astype(np.float32)
        pq.write_table(pa.table(columns), file)
        return file

    def write_runs(self, count: int, folder: Path) -> list[Path]:
        """Write the first `count` runs, and return their files."""
        return [self.write(number, folder / f"modern_{number}.parquet") for number in range(count)]

"""The benchmarks' inputs. Each is made once, and kept in the work folder."""

import gzip
import os
from pathlib import Path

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
PAPER_RUNS = 207
_IONS = [f"{'yb'[slot % 2]}{2 + slot // 2}" for slot in range(12)]


def repeated_report(folder: Path) -> tuple[Path, Path]:
    """The three real timsTOF runs 40 times under new names, and their SDRF."""
    report, sdrf = folder / "report.tsv", folder / "report.sdrf.tsv"
    if not sdrf.exists():
        header, body = gzip.decompress(
            (SHARED / "dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz").read_bytes()
        ).split(b"\n", 1)
        with report.open("wb") as file:
            file.write(header + b"\n")
            file.writelines(body.replace(b"20231020_BT", b"copy%02d_BT" % copy) for copy in range(40))
        runs = pd.read_csv(report, sep="\t", usecols=["Run"])["Run"].unique()
        described = {"characteristics[organism]": "Homo sapiens", "characteristics[organism part]": "not available"}
        described |= {"comment[label]": "label free sample", "comment[fraction identifier]": "1"}
        described |= {"comment[technical replicate]": "1", "comment[cleavage agent details]": "NT=Trypsin"}
        table = pd.DataFrame({"source name": runs, "assay name": runs, "comment[data file]": runs + ".d", **described})
        table.to_csv(sdrf, sep="\t", index=False)
    return report, sdrf


def paper_study(folder: Path) -> tuple[Path, Path]:
    """207 simulated PLGS zips, and their sample sheet."""
    zips, sheet = folder / "paper", folder / "paper.csv"
    if not sheet.exists():
        runs = simulate_study(zips, n_proteins=600, replicates=11, tissues=10).runs
        kept = sorted(runs, key=lambda run: (run.name.endswith("_11"), run.name))[:PAPER_RUNS]
        for unused in {*(run.path for run in runs), *zips.glob("reference/*")} - {run.path for run in kept}:
            unused.unlink()
        rows = [
            {"run": run.name, "organism": run.organism, "tissue": run.tissue, "experiment": run.name.rpartition("_")[0]}
            for run in kept
        ]
        pd.DataFrame(rows).to_csv(sheet, index=False)
    return zips, sheet


class ModernStudy:
    """Simulated DIA-NN 2 runs with 12 fragments a precursor. A third of the peptides are shared."""

    def __init__(self, n_precursors: int = 100_000) -> None:
        random, n_pool = np.random.default_rng(0), n_precursors * 13 // 10
        residues = random_residues(random, n_pool)
        sequences = residues.view(f"S{residues.shape[1]}").ravel().astype(str)
        self._n_precursors, self._written = n_precursors, np.strings.replace(sequences, "C", "C(UniMod:4)")
        owner = random.integers(n_precursors // 10, size=n_pool)
        names = np.strings.add("HUM", owner.astype(str))
        family = np.strings.add(np.strings.add(names, ";HUM"), (owner ^ random.integers(1, 4, n_pool)).astype(str))
        self._proteins = np.where(random.random(n_pool) < 1 / 3, family, names)
        self._times = 10 + hydrophobicity(sequences.tolist()) + random.normal(0, 1.5, n_pool).clip(-5, 5)
        self._spectra = random.lognormal(9, 1.5, (n_pool, 1)) * random.lognormal(0, 1, (n_pool, len(_IONS)))
        peptides = PeptideTable(pa.array(np.strings.replace(sequences, "C", "C[UNIMOD:4]")))
        self._masses, (peptide, ion) = peptides.mass, np.indices((n_pool, len(_IONS)))
        self._mzs = peptides.ion_mzs(peptide, ion, _IONS).round(4)

    def write(self, number: int, file: Path) -> Path:
        random, size = np.random.default_rng(number), self._n_precursors
        seen = random.choice(len(self._written), size, replace=False)
        spectra, charge = self._spectra[seen] * random.lognormal(0, 0.1, (size, len(_IONS))), 2 + seen % 2
        columns = {
            "Run": np.full(size, f"modern_{number:03d}"),
            **{"Modified.Sequence": self._written[seen], "Precursor.Charge": charge},
            **{"Protein.Ids": self._proteins[seen], "Protein.Group": self._proteins[seen]},
            **{"Q.Value": random.uniform(0, 0.01, size), "Ms1.Area": 3 * spectra.sum(axis=1)},
            "Precursor.Mz": self._masses[seen] / charge + PROTON,
            "RT": self._times[seen] * random.normal(1, 0.01) + random.normal(0, 0.03, size),
        }
        for slot, name in enumerate(_IONS):
            mzs = pa.array(self._mzs[seen, slot]).cast(pa.string())
            columns[f"Fr.{slot}.Id"] = pc.binary_join_element_wise(f"{name}^1", mzs, "/")
            columns[f"Fr.{slot}.Quantity"] = spectra[:, slot].astype(np.float32)
        pq.write_table(pa.table(columns), file)
        return file

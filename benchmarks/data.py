"""The benchmarks' inputs. Each is made once, and kept in the work folder."""

import gzip
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ionrepo.demo.proteome import random_residues
from ionrepo.demo.simulate import simulate_study
from ionrepo.science.retention import hydrophobicity

SHARED = Path(os.environ.get("IONREPO_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
PAPER_RUNS = 207
_PRECURSORS, _POOL, _PROTEINS, _IONS = 100_000, 130_000, 10_000, 12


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
    """Simulated DIA-NN 2 runs of 100,000 precursors with 12 fragments each. A third of the peptides are shared."""

    def __init__(self) -> None:
        random = np.random.default_rng(0)
        residues = random_residues(random, _POOL)
        self._sequences = residues.view(f"S{residues.shape[1]}").ravel().astype(str)
        owner = random.integers(_PROTEINS, size=_POOL)
        names = np.strings.add("HUM", owner.astype(str))
        family = np.strings.add(np.strings.add(names, ";HUM"), (owner ^ random.integers(1, 4, _POOL)).astype(str))
        self._proteins = np.where(random.random(_POOL) < 1 / 3, family, names)
        self._times = 10 + hydrophobicity(self._sequences.tolist()) + random.normal(0, 1.5, _POOL).clip(-5, 5)
        self._spectra = random.lognormal(9, 1.5, (_POOL, 1)) * random.lognormal(0, 1, (_POOL, _IONS))
        self._mzs = random.uniform(200, 1500, (_POOL, _IONS)).round(4)

    def write(self, number: int, file: Path) -> Path:
        random = np.random.default_rng(number)
        seen = random.choice(_POOL, _PRECURSORS, replace=False)
        spectra = self._spectra[seen] * random.lognormal(0, 0.1, (_PRECURSORS, _IONS))
        columns = {
            "Run": np.full(_PRECURSORS, f"modern_{number:03d}"),
            **{"Modified.Sequence": self._sequences[seen], "Precursor.Charge": 2 + seen % 2},
            **{"Protein.Ids": self._proteins[seen], "Protein.Group": self._proteins[seen]},
            **{"Q.Value": random.uniform(0, 0.01, _PRECURSORS), "Ms1.Area": 3 * spectra.sum(axis=1)},
            "RT": self._times[seen] * random.normal(1, 0.01) + random.normal(0, 0.03, _PRECURSORS),
        }
        for slot in range(_IONS):
            mzs = pa.array(self._mzs[seen, slot]).cast(pa.string())
            columns[f"Fr.{slot}.Id"] = pc.binary_join_element_wise(f"{'yb'[slot % 2]}{2 + slot // 2}^1", mzs, "/")
            columns[f"Fr.{slot}.Quantity"] = spectra[:, slot].astype(np.float32)
        pq.write_table(pa.table(columns), file)
        return file

"""Simulated studies with a design, decoys and false hits, and the answers that must not depend on how they arrived."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from support.tables import study, write

_KEYS = ["run_id", "study_id", "sample_id"]
# Time scales are shared between studies, and follow the order of arrival until a refresh. No verdict rests on them.
_OF_TIME_SCALES = ["rt_residual"]


def sheet_of(name, n_samples=4):
    """Return a sheet of two conditions. The first sample has two fractions, and the second two injections."""
    rows = []
    for number in range(n_samples):
        sample = {"condition": ("treated", "control")[number % 2], "sample": f"S{number}", "instrument": "Astral"}
        parts = {0: [{"fraction": "1"}, {"fraction": "2"}], 1: [{}, {}]}.get(number, [{}])
        rows += [{"run": f"{name}_{number}{'ab'[place]}"} | sample | part for place, part in enumerate(parts)]
    return pd.DataFrame(rows)


def rows_with_decoys(seed, run_names, n_proteins=12):
    """Return runs in the plain format. All studies have the same proteins, and each run misses some peptides.

    The last third of the proteins is weak, and the decoys lie among those, so which of them pass differs by `seed`.
    """
    random = np.random.default_rng(seed)
    targets = study(0, run_names, n_proteins).assign(decoy=False)
    decoys = study(1, run_names, 2, shared=False).assign(decoy=True)
    rows = pd.concat([targets, decoys.assign(protein="DECOY_X" + decoys["protein"])], ignore_index=True)
    precursor = rows.groupby(["run", "peptide"]).ngroup().to_numpy()
    protein = rows.groupby("protein").ngroup().to_numpy()
    is_weak = rows["decoy"] | (rows["protein"].str.extract(r"(\d+)")[0].astype(int) >= 2 * n_proteins // 3)
    best_q = np.where(is_weak, random.uniform(0.002, 0.009, protein.max() + 1)[protein], 0.0001)
    rows["q_value"] = (best_q * random.uniform(1, 1.05, precursor.max() + 1)[precursor]).round(7)
    rows["intensity"] = (rows["intensity"] * random.lognormal(0, 0.2, precursor.max() + 1)[precursor]).round(1)
    return rows[random.random(precursor.max() + 1)[precursor] < 0.9]


def write_runs(file, rows, run_names):
    """Write some runs' rows, and return the path."""
    file.parent.mkdir(parents=True, exist_ok=True)
    return write(file, rows[rows["run"].isin(run_names)])


def matrix(repo, **options):
    """Return the exported matrix and its sample table."""
    with tempfile.TemporaryDirectory() as folder:
        repo.export_matrix(Path(folder, "matrix.parquet"), **options)
        return pd.read_parquet(Path(folder, "matrix.parquet")), pd.read_parquet(Path(folder, "matrix.samples.parquet"))


def answers_of(repo, name):
    """Return a study's matrices, q-values, QC and samples, without keys and without the names of its files."""
    proteins, columns = matrix(repo, study=name)
    in_study = "JOIN (SELECT run_id FROM runs WHERE study = %s) AS chosen USING (run_id) ORDER BY 1, 2, 3"
    tables = {
        "matrix": proteins,
        "columns": columns.drop(columns="experiment"),
        "precursor matrix": matrix(repo, study=name, level="precursors")[0],
        "protein q-values": repo.sql(
            f"SELECT run, protein_group, protein_q_value, is_confident_in_study FROM proteins {in_study}", [name]
        ),
        "precursor q-values": repo.sql(
            f"SELECT run, peptidoform, charge, global_q_value, is_confident_in_study FROM precursors {in_study}", [name]
        ),
        "qc": repo.qc(study=name),
        "samples": repo.samples(study=name),
    }
    return {title: table.drop(columns=_KEYS + _OF_TIME_SCALES, errors="ignore") for title, table in tables.items()}


def assert_same_answers(one, other):
    assert one.keys() == other.keys()
    for title in one:
        assert len(one[title]), title
        pd.testing.assert_frame_equal(one[title], other[title], rtol=1e-9, obj=title)

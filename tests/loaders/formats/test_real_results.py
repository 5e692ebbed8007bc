"""Every real result file loads with the counts that pandas gets, or is refused with a reason."""

import sqlite3

import numpy as np
import pandas as pd
import pytest

import ionrepo
from support.shared import real
from support.tables import MOUSE, write


def read(path):
    """Return a table as pandas reads it, with its headers in lower case and without spaces."""
    separator = "," if ".csv" in path.name or "commas" in path.name else "\t"
    options = {"sep": separator, "encoding": "utf-8-sig", "encoding_errors": "replace", "low_memory": False}
    table = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, **options)
    return table.rename(columns=lambda name: name.replace(" ", "").lower())


def distinct(table, run, *precursor):
    """Return the numbers of runs and of precursors in runs, given the columns that name them."""
    return table[run].nunique(), len(table.drop_duplicates([run, *precursor]))


def plgs(path):
    rows = read(path)
    rows = rows[(rows["protein.databasetype"] == "Regular") & (rows["protein.falsepositiverate"] <= 4)]
    return 1, rows.loc[~rows["peptide.matchtype"].str.contains("InSource|NeutralLoss"), "precursor.leid"].nunique()


def diann(path):
    rows = read(path)
    run = "run" if "run" in rows else "file.name"
    return distinct(rows[rows["q.value"] <= 0.01], run, "modified.sequence", "precursor.charge")


def spectronaut(path):
    rows = read(path)
    if "eg.qvalue" in rows:
        rows = rows[pd.to_numeric(rows["eg.qvalue"], errors="coerce") <= 0.01]
    isotopes = rows.get("fg.ms1isotopeintensities(measured)", pd.Series("0", rows.index))
    has_signal = (rows["f.peakarea"] > 1) | (isotopes.str.split(";", expand=True).astype(float).max(axis=1) > 1)
    run = next(name for name in ("r.filename", "r.label", "r.condition") if name in rows)
    return distinct(rows[has_signal], run, "eg.modifiedsequence", "fg.charge")


def openswath(path):
    rows = read(path)
    rows = rows[(rows["m_score"] <= 0.01) & ~rows["decoy"].astype(bool)]
    if "align_origfilename" not in rows:
        rows = rows[rows["peak_group_rank"] == 1]
    run = "filename" if "filename" in rows else "align_origfilename"
    return distinct(rows, run, "fullpeptidename", "charge")


def osw(path):
    query = """SELECT count(DISTINCT RUN_ID), count(*) FROM FEATURE f JOIN SCORE_MS2 ON FEATURE_ID = f.ID
               JOIN PRECURSOR p ON p.ID = PRECURSOR_ID WHERE RANK = 1 AND QVALUE <= 0.01 AND NOT DECOY"""
    return sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True).execute(query).fetchone()


def skyline(path):
    rows = read(path)
    is_identified = (rows["detectionqvalue"] <= 0.01) | (rows.get("standardtype") == "iRT")
    rows = rows[is_identified & (rows["area"] > 0) & (rows["truncated"] != True)]  # noqa: E712 (it may be NaN)
    peptide = "peptidesequence" if "peptidesequence" in rows else "peptide"
    return distinct(rows, "filename", peptide, "precursorcharge")


def maxquant(path):
    rows = read(path).sort_values("pep")
    is_decoy = rows["reverse"] == "+"
    fdr = is_decoy.cumsum() / (~is_decoy).cumsum() if is_decoy.any() else rows["pep"].expanding().mean()
    rows = rows[(rows["pep"] <= rows.loc[fdr <= 0.01, "pep"].max()) & ~is_decoy]
    return distinct(
        rows[rows["matches"].notna() | (rows["precursorintensity"] > 0)], "rawfile", "modifiedsequence", "charge"
    )


LOAD_AS_LIBRARY = r"is a spectral library.*with `upload\(library=True\)`"
# By the first pattern that a path matches: its refusal, or the function that counts its runs and precursors.
EXPECTED = {
    "*evidence*": "Upload msms.txt",
    "*final_protein.csv": "final_fragment.csv",
    "*Log.txt": "search log",
    "*.log.txt": "search log",
    "*cfg_directq.txt": "search log",
    "*.stats.tsv": "main report",
    "*_lib.tsv": LOAD_AS_LIBRARY,
    "dia_library.tsv.gz": LOAD_AS_LIBRARY,
    "*header_only*": "no rows",
    "*ms1_only*": "only MS1.*Export",
    "galaxy_msstats_testfile.tsv": "names no ions.*fragment-level",
    "alphadia/*": "frag.parquet",
    "alfq_ups2/*": "`columns=",
    "parameters.txt": "no format",
    "*.osw": osw,
    "plgs/*/*": plgs,
    "plgs/*/*/*": plgs,
    "diann/*/*": diann,
    "spectronaut/*/*": spectronaut,
    "openswath/*/*": openswath,
    "skyline/*/*": skyline,
    "sage/*": "q-value above 0.01",
    "dda/*/*": maxquant,
}


@pytest.mark.parametrize(
    "folder",
    [
        "plgs",
        "dda",
        "dia/diann",
        "dia/spectronaut",
        "dia/openswath",
        "dia/skyline",
        "dia/msstats",
        "dia/alphadia",
        "dia/alfq_ups2",
    ],
)
def test_every_file_is_counted_right_or_explained(repo, folder):
    files = [path for path in real(folder).rglob("*") if path.is_file()]
    assert files
    for path in files:
        expected = next(value for pattern, value in EXPECTED.items() if path.match(pattern))
        if isinstance(expected, str):
            with pytest.raises(ionrepo.InputError, match=expected):
                repo.upload(path, **MOUSE)
        else:
            summary = repo.upload(path, **MOUSE, dry_run=True).query("status != 'empty'")
            assert (len(summary), summary["n_precursors"].sum()) == expected(path), path


def test_dilution_series_is_linear_down_to_a_sixteenth(loaded):
    repo = loaded(real("dia/skyline/sgs_dilution"), organism="synthetic", tissue="unknown")
    rows = repo.sql(
        "SELECT condition::int, sequence, intensity FROM peptides JOIN runs USING (run_id) WHERE channel = 'heavy'"
    )
    levels = rows.pivot_table(index="sequence", columns="condition", values="intensity")[[1, 2, 4, 8, 16]].dropna()
    assert len(levels) > 50
    relative_to_undiluted = levels.div(levels[1], axis=0).median()
    slope, _ = np.polyfit(np.log(levels.columns), np.log(relative_to_undiluted), 1)
    assert slope == pytest.approx(-1, abs=0.15)


def test_ups2_through_mapped_columns(repo):
    columns = {
        "run": "run_id",
        "protein": "protein_id",
        "peptide": "peptide_sequence",
        "charge": "precursor_charge",
        "ion": "transition_id",
        "intensity": "transition_intensity",
    }
    path = real("dia/alfq_ups2/UPS2_SRM.tsv")
    repo.upload(path, **MOUSE, columns=columns)
    truth = (
        pd.read_csv(path, sep="\t")
        .assign(key=lambda rows: rows["protein_id"].str.split("|").str[0])
        .groupby("key")["concentration"]
        .first()
    )
    hi3 = repo.sql("SELECT protein_group, hi3 FROM proteins").set_index("protein_group")["hi3"]
    assert np.log(hi3).corr(np.log(pd.to_numeric(truth, errors="coerce"))) > 0.9


def test_mouse_tissues_by_sample_sheet(repo, tmp_path):
    path = real("dia/spectronaut/mouse_tissues/example_dataset_mouse_sn_top20peptides.tsv")
    runs = read(path)["r.label"].drop_duplicates()
    tissues = runs.str.extract("(?i)(brain|kidney|liver|muscle)")[0].str.lower()
    repo.upload(path, samples=write(tmp_path / "sheet.csv", {"Run": runs, "Organism": "mouse", "Tissue": tissues}))
    assert len(repo.runs()) == 39
    assert set(tissues) == {"brain", "kidney", "liver", "muscle"}
    for tissue, count in tissues.value_counts().items():
        assert len(repo.runs(tissue=tissue)) == count
    assert repo.ionmap("Mapt", tissue="brain")["n_runs"].max() == (tissues == "brain").sum()

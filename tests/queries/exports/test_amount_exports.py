"""Matrices, and the input of MSstats."""

import codecs
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ionrepo
from support.command import run
from support.tables import MOUSE, spectrum, study, write
from support.web import client_of

CASES = Path(__file__).parent / "cases"  # simulated
# Two injections of one sample, and two fractions of another.
SHEET = pd.DataFrame(
    {
        "run": ["=r1", "r2", "f9", "f10"],
        "condition": ["a", "a", "b", "b"],
        "sample": ["s1", "s1", "s2", "s2"],
        "fraction": [None, None, "9", "10"],
        "column": "C18",
    }
)


@pytest.fixture(scope="module")
def stored(loaded, tmp_path_factory):
    """The sheet's runs, of which r2 lacks the protein P3."""
    folder = tmp_path_factory.mktemp("exports")
    rows = study(runs=SHEET["run"])
    rows = rows[(rows["run"] != "r2") | ~rows["protein"].str.contains("P3")]
    return loaded(write(folder / "a.tsv", rows), samples=write(folder / "sheet.csv", SHEET), **MOUSE)


@pytest.mark.parametrize(
    ("options", "query"),
    [
        ({}, "protein_group, run, profile_amount FROM proteins"),
        ({"method": "hi3", "unit": "fraction"}, "protein_group, run, molar_fraction FROM proteins"),
        ({"level": "peptides"}, "DISTINCT peptidoform, run, intensity FROM peptides"),
        ({"level": "precursors"}, "peptidoform, run, fragment_sum FROM precursors"),
    ],
)
def test_a_matrix_holds_the_views_numbers(stored, tmp_path, options, query):
    stored.export_matrix(tmp_path / "m.parquet", **options)
    rows = stored.sql(f"SELECT {query}")
    expected = rows.pivot(index=rows.columns[0], columns="run", values=rows.columns[2])
    # In the views, each fraction shows its whole sample's peptides and proteins, but only its own precursors.
    is_summed = options.get("level") == "precursors"
    expected["s2"] = expected["f9"] + expected["f10"] if is_summed else expected["f9"]
    matrix = pd.read_parquet(tmp_path / "m.parquet").set_index(rows.columns[0])
    columns = pd.read_parquet(tmp_path / "m.samples.parquet")["column"].tolist()
    assert columns == ["=r1", "r2", "s2"] == matrix.columns[-3:].tolist()
    assert matrix["r2"].isna().any()
    np.testing.assert_allclose(matrix[columns], expected.loc[matrix.index, columns])
    assert len(matrix) == len(expected)


def test_the_command_and_the_route_write_text_that_is_safe_in_a_spreadsheet(stored, tmp_path):
    run("export", "matrix", "-o", tmp_path / "m.txt", "--level", "peptides", "--db", stored.url)
    matrix, samples = (pd.read_csv(tmp_path / name, sep="\t") for name in ("m.txt", "m.samples.txt"))
    assert samples[["column", "runs", "condition", "column_of_sheet"]].values.tolist() == [
        ["'=r1", "'=r1", "a", "C18"],
        ["r2", "r2", "a", "C18"],
        ["s2", "f10;f9", "b", "C18"],
    ]
    assert "'=r1" in matrix
    assert "P0 + P1" in matrix["protein_group"].tolist()
    with client_of(stored, tmp_path) as client:
        archive = zipfile.ZipFile(io.BytesIO(client.get("/api/v1/matrix?level=peptides").content))
        assert archive.read("peptides.tsv") == (tmp_path / "m.txt").read_bytes()
        assert client.get("/api/v1/msstats").text.startswith('"ProteinName"')
    with pytest.raises(ionrepo.NotFoundError, match=r"upload\(standard="):
        stored.export_matrix(tmp_path / "m.txt", unit="fmol")
    assert pd.read_csv(tmp_path / "m.txt", sep="\t").equals(matrix)


def test_msstats_gets_unshared_fragments_and_the_design(stored, tmp_path):
    with pytest.warns(ionrepo.IonrepoWarning, match="8 peptide.* share"):
        stored.export_msstats(tmp_path / "m.csv")
    rows = pd.read_csv(tmp_path / "m.csv")
    assert rows[["Run", "Condition", "BioReplicate", "Fraction"]].drop_duplicates().values.tolist() == [
        ["'=r1", "a", "a: s1", 1],
        ["r2", "a", "a: s1", 1],
        ["f10", "b", "a: s2", 2],
        ["f9", "b", "a: s2", 1],
    ]
    written = study(runs=SHEET["run"]).query("run == 'f9' and not protein.str.contains(';')")
    columns = {"ProteinName": "protein", "PeptideSequence": "peptide", "FragmentIon": "ion", "Intensity": "intensity"}
    ours = rows.query("Run == 'f9'")[list(columns)].values.tolist()
    assert ours == sorted(written[list(columns.values())].values.tolist())


def test_msstats_pairs_heavy_with_light(repo, tmp_path):
    light = spectrum(ions={"y3^2": 10}, channel="L")
    heavy = spectrum(peptide="PEPTIDEK[UNIMOD:259]", ions={"y3^2": 30}, channel="H")
    repo.upload(write(tmp_path / "a.tsv", light + heavy), **MOUSE, condition="a")
    repo.export_msstats(tmp_path / "m.csv")
    columns = ["PeptideSequence", "FragmentIon", "ProductCharge", "IsotopeLabelType", "Intensity"]
    assert pd.read_csv(tmp_path / "m.csv")[columns].values.tolist() == [
        ["PEPTIDEK", "y3", 2, "H", 30],
        ["PEPTIDEK", "y3", 2, "L", 10],
    ]


@pytest.fixture(scope="module")
def dox(loaded):
    """Conditions that a spreadsheet would take for formulas, and one that is not ASCII."""
    return loaded(CASES / "dox.tsv", samples=CASES / "dox.sheet.tsv", organism="human", tissue="liver")


@pytest.mark.parametrize(
    ("verbatim", "conditions"), [(False, ["'+Dox", "'-Dox", "5 µg"]), (True, ["+Dox", "-Dox", "5 µg"])]
)
def test_a_matrix_has_the_booleans_of_r_and_can_keep_names_verbatim(dox, tmp_path, verbatim, conditions):
    dox.export_matrix(tmp_path / "m.tsv", verbatim=verbatim)
    files = [tmp_path / "m.tsv", tmp_path / "m.samples.tsv"]
    matrix, samples = (pd.read_csv(file, sep="\t", dtype=str) for file in files)
    assert matrix["is_contaminant"].tolist() == ["FALSE"]
    assert samples["condition"].tolist() == conditions
    assert samples["column"].tolist() == matrix.columns[-3:].tolist()
    assert [file.read_bytes().startswith(codecs.BOM_UTF8) for file in files] == [not verbatim] * 2


def test_msstats_can_keep_names_verbatim(dox, tmp_path):
    dox.export_msstats(tmp_path / "m.csv", verbatim=True)
    design = pd.read_csv(tmp_path / "m.csv")[["Run", "BioReplicate", "Condition"]].drop_duplicates()
    assert design.values.tolist() == [
        ["+Dox_1", "+Dox_1", "+Dox"],
        ["-Dox_1", "-Dox_1", "-Dox"],
        ["5µg_1", "5µg_1", "5 µg"],
    ]

"""Sample sheets describe runs, and a sample's fractions are summed."""

import zipfile
from datetime import datetime

import pandas as pd
import pytest

import ionrepo
from support import command
from support.shared import real
from support.tables import MOUSE, assert_same_content, content, spectrum, study, write

SHEET = pd.DataFrame(
    {
        "Raw File": [r"D:\data\R1.raw", "r2.mzML.gz", "r3"],
        "Species": ["mouse", "Rattus norvegicus", 10090],
        "Tissue": ["liver", "BTO:0000142", "unknown"],
        "Laboratory": ["Zürich", None, None],
        "Acquisition date": ["25/03/2024", "01/04/2024 13:30", None],
        "Diet": ["fat", "lean", None],
    }
)


@pytest.fixture
def report(tmp_path):
    return write(tmp_path / "study.tsv", study(n_proteins=2))


@pytest.mark.parametrize("kind", ["csv", "xlsx", "inside the zip"])
def test_a_simple_sheet(repo, report, tmp_path, kind):
    sheet = write(tmp_path / "sheet.csv", SHEET, sep=";", encoding="cp1252")
    if kind == "xlsx":
        dates = {"Acquisition date": [datetime(2024, 3, 25), datetime(2024, 4, 1, 13, 30), None]}
        sheet = tmp_path / "sheet.xlsx"
        SHEET.assign(**dates).to_excel(sheet)
    if kind == "inside the zip":
        with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
            for file in (report, sheet):
                archive.write(file, file.name)
        report = tmp_path / "all.zip"
        sheet = None
    repo.upload(report, samples=sheet, laboratory="Core")
    runs = repo.runs()
    assert runs[["taxon_id", "tissue", "laboratory"]].values.tolist() == [
        [10090, "liver", "Zürich"],
        [10116, "brain", "Core"],
        [10090, "unknown", "Core"],
    ]
    assert runs["acquired_at"].tolist()[:2] == [datetime(2024, 3, 25), datetime(2024, 4, 1, 13, 30)]
    assert repo.sql("SELECT run FROM runs WHERE attributes ->> 'Diet' = 'lean'")["run"].tolist() == ["r2"]


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        (SHEET[:1], "no organism or no tissue for: r2, r3"),
        (pd.concat([SHEET, SHEET[:1].assign(Tissue="lung")]), "row 5 and .*row 2 say different things of r1"),
        (SHEET.assign(Tissue="livre"), "row 2: Unknown tissue 'livre'. Did you mean 'liver'"),
        (SHEET.assign(**{"Acquisition date": "01/04/2024"}), "row 2.*day or its month first"),
        (SHEET.assign(**{"Acquisition date": "March 2024"}), "not a date"),
        (SHEET.assign(Fraction=[1, 2, 2], Sample="s"), "r2, r3 are all fraction 2"),
        (SHEET.assign(Fraction=[1, 2, 3], Sample="s"), "differ in organism"),
        (SHEET.drop(columns="Raw File"), "lacks the column run"),
    ],
)
def test_a_sheets_faults_are_listed_before_anything_is_written(repo, report, tmp_path, sheet, message):
    with pytest.raises(ionrepo.InputError, match=message):
        repo.upload(report, samples=write(tmp_path / "sheet.csv", sheet))
    assert repo.runs().empty


def test_runs_of_one_base_name_are_matched_by_folder(repo, tmp_path):
    report = write(tmp_path / "a.tsv", [*spectrum("x/same"), *spectrum("y/same", ions={"y2": 1})])
    with pytest.raises(ionrepo.InputError, match="could be any of x/same, y/same"):
        repo.upload(report, samples=write(tmp_path / "s.csv", [{"run": "same", **MOUSE}]))
    rows = {"run": ["/data/y/same.raw", r"D:\x\same.d"], "organism": ["rat", "mouse"], "tissue": "liver"}
    repo.upload(report, samples=write(tmp_path / "s.csv", rows))
    assert repo.runs(organism="rat")["run"].tolist() == ["y/same"]


@pytest.mark.parametrize(
    ("project", "taxon_id", "tissue", "instrument"),
    [
        ("PXD026600", 83333, "whole plant", "Orbitrap Fusion"),
        ("PXD073289", 9606, "liver", "TripleTOF 6600"),
        ("PXD004684", 9606, "lung", "Q Exactive Plus"),
    ],
)
def test_real_sdrf_files(repo, tmp_path, project, taxon_id, tissue, instrument):
    sheet = real(f"reference/sdrf/{project}.sdrf.tsv")
    files = pd.read_csv(sheet, sep="\t")["comment[data file]"].str.rsplit(".", n=1).str[0]
    report = write(
        tmp_path / "a.tsv", [row for n, name in enumerate(files) for row in spectrum(name, ions={"y3": n + 1})]
    )
    repo.upload(report, samples=sheet, tissue="lung")  # for the organism parts that are no ontology terms
    runs = repo.runs().set_index("run").loc[files]
    assert (runs["taxon_id"].iloc[0], runs["tissue"].iloc[0]) == (taxon_id, tissue)
    assert runs["instrument"].iloc[0] == instrument
    assert runs["condition"].notna().all()
    assert runs["n_fractions"].isna().all()


@pytest.fixture
def fractions(repo, tmp_path):
    """A is split over two fractions, and B is only in the second."""
    rows = [
        *spectrum("f1", "A", "AAAK", ions={"y3": 60}),
        *spectrum("f2", "A", "AAAK", ions={"y3": 20}),
        *spectrum("f1", "A", "ADDK", ions={"y3": 40}),
        *spectrum("f2", "B", "GGGK", ions={"y3": 20}),
    ]
    sheet = write(tmp_path / "s.csv", {"run": ["f1", "f2"], "fraction": [1, 2], "sample": "gel", **MOUSE})
    repo.upload(write(tmp_path / "a.tsv", rows), samples=sheet, standard="B=10")
    return repo


def amounts(repo):
    proteins = repo.sql("SELECT run, protein_group, molar_fraction, amount_fmol FROM proteins ORDER BY 1, 2")
    return proteins.fillna(0).values.tolist()


def test_fractions_of_a_sample_are_summed(fractions):
    assert amounts(fractions) == [["f1", "A", 0.75, 30], ["f2", "A", 0.75, 30], ["f2", "B", 0.25, 10]]
    assert fractions.ionmap("A").set_index("sequence")["p1_mean"].to_dict() == pytest.approx(
        {"AAAK": 2 / 3, "ADDK": 1 / 3}
    )
    assert fractions.ionmap("A")["p1_cv"].isna().all()
    assert fractions.stoichiometry("B", "A")[["n_runs", "ratio"]].round(12).values.tolist() == [[1, 1], [1, 3]]


def test_sums_follow_corrections_and_removals(fractions):
    summed = content(fractions)
    fractions.edit("f2", sample="another")
    assert amounts(fractions) == [["f1", "A", 1, 0], ["f2", "A", 0.5, 10], ["f2", "B", 0.5, 10]]
    fractions.edit("f2", sample="gel")
    assert_same_content(summed, content(fractions))
    fractions.remove("f2")
    assert amounts(fractions) == [["f1", "A", 1, 0]]


def test_metadata_is_corrected_without_uploading_again(repo, report, tmp_path):
    repo.upload(report, **MOUSE, condition="x")
    before = content(repo)
    repo.edit(samples=write(tmp_path / "sheet.csv", SHEET[1:].drop(columns="Acquisition date")))
    command.run(
        "edit", "r*", "--instrument", "Astral", "--attribute", "batch=7", "--clear", "condition", "--db", repo.url
    )
    runs = repo.runs()
    assert runs["tissue"].tolist() == ["liver", "brain", "unknown"]
    assert set(runs["instrument"]) == {"Astral"}
    assert runs["condition"].isna().all()
    assert runs["attributes"][1] == {"Diet": "lean", "batch": "7"}
    assert_same_content(before, content(repo))

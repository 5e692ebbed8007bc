"""Conditions mean something only within a study."""

import pytest

import ionrepo
from support import command
from support.tables import MOUSE, study, write


@pytest.fixture(scope="module")
def three_studies(loaded, tmp_path_factory):
    """Two have a DMSO, and P1 is ten times as strong in the second. The third has other proteins."""
    folder = tmp_path_factory.mktemp("studies")
    repo = loaded()
    for name, conditions in {"one": ["drug", "DMSO"], "two": ["DMSO", "heat"], "three": ["12 h", "2 h"]}.items():
        sheet = [
            {"run": f"{name} {condition} {number}", "condition": condition, "sample": f"{condition} {number}"}
            for condition in conditions
            for number in (1, 2)
        ]
        rows = study(0, [row["run"] for row in sheet], shared=False)
        rows.loc[rows["protein"] == "P1", "intensity"] *= 10 if name == "two" else 1
        rows["protein"] = rows["protein"].str.replace("P", "Q" if name == "three" else "P")
        repo.upload(write(folder / f"{name}.tsv", rows), samples=write(folder / f"{name}.csv", sheet), jobs=1, **MOUSE)
    return repo


def test_amounts_by_condition_are_by_study_in_each_sheets_order(three_studies):
    expected = [["one", "drug", 2], ["one", "DMSO", 2], ["two", "DMSO", 2], ["two", "heat", 2]]
    amounts = three_studies.abundance("P1", by="condition")
    assert amounts[["study", "condition", "n_runs"]].values.tolist() == expected
    ratios = three_studies.stoichiometry("P0", "P1", by="condition").query("protein == 'P1'")
    assert ratios[["study", "condition", "n_runs"]].values.tolist() == expected
    assert ratios["ratio"].iloc[2] / ratios["ratio"].iloc[1] == pytest.approx(10, rel=0.1)
    assert three_studies.abundance("Q1", by="condition")["condition"].tolist() == ["12 h", "2 h"]


def test_pooling_can_be_asked_for_and_tissues_are_always_pooled(three_studies):
    pooled = three_studies.abundance("P1", by="condition", pool_studies=True).set_index("condition")
    assert pooled["n_runs"].to_dict() == {"2 h": 0, "12 h": 0, "DMSO": 4, "drug": 2, "heat": 2}
    assert three_studies.abundance("P1")["n_runs"].tolist() == [8]
    assert three_studies.abundance("P1", by="study")[["study", "n_runs"]].values.tolist() == [
        ["one", 4],
        ["three", 0],
        ["two", 4],
    ]
    assert three_studies.stoichiometry("P0", "P1", by="study")["study"].tolist() == ["one", "one", "two", "two"]


@pytest.mark.parametrize("question", ["abundance", "stoichiometry"])
def test_the_terminal_and_the_figure_name_the_studies(three_studies, question, tmp_path):
    arguments = [question, "P0", "P1", "--by", "condition", "--db", three_studies.url]
    assert "Mus musculus, study two" in command.run(*arguments).stdout
    command.run(*arguments, "-o", tmp_path / "figure.svg")
    assert all(f"{name}: DMSO" in (tmp_path / "figure.svg").read_text() for name in ("one", "two"))


def test_another_studys_control_is_no_part_of_a_comparison(three_studies):
    with pytest.warns(ionrepo.IonrepoWarning, match="only one of drug and DMSO, and are left out: two"):
        compared = three_studies.compare("drug", "DMSO").set_index("protein_group")
    assert compared.loc["P1", "log2_ratio"] == pytest.approx(0, abs=0.1)
    with pytest.warns(ionrepo.IonrepoWarning, match="Several studies have a sample DMSO 1, DMSO 2"):
        assert set(three_studies.compare("drug", "DMSO", pool_studies=True)["n_samples_b"]) == {4}


def test_a_tissue_says_which_samples_it_takes_in(repo, tmp_path):
    sheet = {"run": ["r1", "r2", "r3"], "tissue": ["brain", "cerebellum", "liver"]}
    repo.upload(write(tmp_path / "runs.tsv", study()), samples=write(tmp_path / "sheet.csv", sheet), organism="mouse")
    with pytest.warns(ionrepo.IonrepoWarning, match=r"side brain .* these samples: brain \(r1\); cerebellum \(r2\)"):
        repo.compare("brain", "liver", by="tissue")


def test_a_studys_parquet_has_only_its_samples(three_studies, tmp_path):
    written = three_studies.export_parquet(tmp_path / "one", views=["studies", "samples", "sample_runs"], study="one")
    assert written["n_rows"].tolist() == [1, 4, 4]

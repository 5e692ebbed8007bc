"""What all pages share, and the pages of proteins and peptides."""

import re

import pandas as pd
import pytest

from support.pages import figure_metadata, table
from support.tables import MOUSE, diann_row, spectrum, study, write
from support.web import client_of


def test_a_table_is_sorted_and_filtered_over_all_its_pages(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study(runs=["r1"], n_proteins=60, shared=False)), **MOUSE)
    amounts = repo.sql("SELECT protein_group FROM proteins ORDER BY molar_fraction")["protein_group"].tolist()
    with client_of(repo, tmp_path) as client:

        def listed(query):
            return table(client.get(f"/proteins?method=hi3&{query}"), "proteins")["protein group"]

        assert listed("proteins_sort=molar_fraction") == amounts[:50]
        assert listed("proteins_sort=-protein_group&proteins_page=2") == [f"P{n}" for n in range(9, -1, -1)]
        assert listed("proteins_sort=protein_group&proteins_filter=p5") == ["P5", *(f"P5{n}" for n in range(10))]
        assert listed("proteins_filter=nothing") == []
        assert len(listed("proteins_sort=nonsense&proteins_page=99")) == 10


def test_a_proteins_page(repo, tmp_path):
    rows = [
        row
        for run, level in (("r1", 1), ("r2", 3))
        for protein, peptide in (("P1", "AAM[Oxidation]K"), ("P1", "PEPTIDEK"), ("P1", "TIDEKGGR"), ("P2", "ELVISK"))
        for row in spectrum(run, protein, peptide, ions={"y2": 10 * len(peptide), "y3": level * 50})
    ]
    (tmp_path / "a.fasta").write_text(">sp|P1|A_MOUSE A kinase OS=Mus musculus GN=Kin1\nAAMKWWPEPTLDEKGGRWWWAAMK\n")
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    repo.reference_load(tmp_path / "a.fasta")
    repo.edit("r1", condition="fed")
    with client_of(repo, tmp_path) as client:
        (covered,) = client.get("/api/v1/coverage?protein=Kin1").json()
        assert (covered["stretches"], covered["coverage"]) == ([[1, 4], [7, 17], [21, 24]], 19 / 24)
        page = client.get("/proteins/P1?by=condition")
        for text in ("<b>Kin1</b> · A kinase", "79.2%", "<mark>AAMK</mark>WW<mark>PEPT</mark>", "/assay?proteins=P1"):
            assert text in page.text
        assert "AAM%5BUNIMOD%3A35%5DK" in page.text and "UNIMOD:" not in page.text
        assert "AAM[Oxidation]K" in table(page, "peptides")["peptide"]
        assert "<b>P1</b>: a protein&#39;s share" in page.text
        assert table(page, "amounts")["condition"] == ["fed", "unknown"]
        for method, shown in (("profile", page), ("hi3", client.get("/proteins/P1?by=condition&method=hi3"))):
            expected = repo.abundance("P1", by="condition", method=method)["molar_fraction"].tolist()
            assert list(map(float, table(shown, "amounts")["P1"])) == pytest.approx(expected, rel=1e-3)
        whole = client.get("/api/v1/proteins/P1").json()
        assert list(whole) == ["entries", "ion_map", "abundance", "peptides", "coverage", "warnings"]
        assert whole["abundance"][0]["method"] == "hi3"
        assert "AAM[Oxidation]K/2" in client.get("/api/v1/spectrum?peptide=AAMK&format=svg").text
        assert "AAM[UNIMOD:35]K" in client.get("/api/v1/spectrum?peptide=AAMK&format=csv").text


def test_a_peptide_without_named_fragments_has_a_page(repo, tmp_path):
    rows = [diann_row(run, Fragment_Info=None, Precursor_Mz=464.7347) for run in "ab"]
    repo.upload(write(tmp_path / "report.tsv", rows), **MOUSE)
    with client_of(repo, tmp_path) as client:
        page = client.get("/peptides/PEPTIDEK")
        assert (page.status_code, table(page, "runs")["run"]) == (200, ["a", "b"])
        precursors = table(page, "precursors")
        shown = [precursors[heading] for heading in ("m/z", "protein", "runs", "with named fragments")]
        assert shown == [["464.7347"], ["P1"], ["2"], ["0"]]
        assert client.get("/peptides/PEPTIDER").status_code == 404


def test_a_zoom_draws_the_range_again(repo, tmp_path):
    ions = {"y3": 1000, "y4": 10, "y5": 20}
    repo.upload(write(tmp_path / "a.tsv", spectrum(ions=ions)), **MOUSE)
    with client_of(repo, tmp_path) as client:
        asked = "/api/v1/spectrum?peptide=PEPTIDEK"
        mz = pd.DataFrame(client.get(asked).json()).set_index("ion")["fragment_mz"]
        zoomed = client.get(f"{asked}&format=svg&zoom=450,610")
        metadata = figure_metadata(zoomed.text)
        (axes,) = metadata["zooms"]
        left, bottom, right, top = axes["box"]
        points = {text.split()[0]: (x, y) for x, y, text, _ in metadata["hints"]}
        assert list(points) == ["y4", "y5"] and ">y3<" not in zoomed.text
        assert 450 + 160 * (points["y4"][0] - left) / (right - left) == pytest.approx(mz["y4"], abs=0.1)
        assert (bottom - points["y5"][1]) / (bottom - top) == pytest.approx(1 / 1.15, abs=0.01)
        assert re.search(rf'd="M {int(points["y4"][0] * 10) // 10}\.\d* [\d.]+\s+L', zoomed.text)  # its line is there
        assert len(figure_metadata(client.get(f"{asked}&format=svg").text)["hints"]) == 3
        for empty in (asked, f"{asked}&mirror=r1", "/api/v1/ionmap?protein=P1"):
            assert figure_metadata(client.get(f"{empty}&format=svg&zoom=420,430&narrow=true").text)["hints"] == []
        for wrong in ("5", "2,1", "a,b", "nan,1", "0,inf"):
            assert "two rising numbers" in client.get(f"{asked}&format=svg&zoom={wrong}").json()["error"]


def test_what_is_remembered_is_never_stale(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", spectrum(ions={"y3": 1, "y4": 2})), **MOUSE)
    with client_of(repo, tmp_path) as client:
        figure = "/api/v1/ionmap?protein=P1&format=svg"
        first, again = client.get(figure), client.get(figure)
        assert "cannot fill" in first.headers["ionrepo-warning"] and again.headers == first.headers
        assert table(client.get("/runs"), "runs")["run"] == ["r1"]
        repo.upload(write(tmp_path / "b.tsv", spectrum("r2", ions={"y3": 2, "y4": 2})), **MOUSE)
        assert "2 runs" in client.get(figure).text and "2 runs" not in first.text
        assert table(client.get("/runs"), "runs")["run"] == ["r1", "r2"]

"""The pages and routes for assays and libraries."""

import io

import pandas as pd
import pytest
from playwright.sync_api import expect

from support.pages import links, table
from support.tables import MOUSE, study, write
from support.web import client_of, visiting


def test_routes_for_runs_without_times(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study().drop(columns="rt_min")), **MOUSE)
    with client_of(repo, tmp_path) as client:
        asked = {"proteins": "p1, nope\r\nP2;", "rt_run": "", "window_min": "", "organism": ""}
        page = client.get("/assay", params=asked)
        assert "no protein &#39;nope&#39;" in page.text
        assert "No stored run has retention times" in page.text
        assert sum(row["is_chosen"] for row in client.get("/api/v1/assay", params=asked).json()) == 6
        for tool in ("skyline", "openswath", "diann", "spectronaut"):
            text = client.get("/api/v1/transitions", params=asked | {"format": tool}).text
            ions = pd.read_csv(io.StringIO(text), sep="," if tool == "skyline" else "\t", keep_default_na=False)
            assert (len(ions), set(ions["TimeSource"])) == (18, {"" if tool == "skyline" else "estimated"})
        assert len(client.get("/api/v1/isolation-list", params=asked).text.splitlines()) == 7
        assert client.get("/api/v1/transitions?protein=P1&protein=nope").status_code == 404
        assert client.get("/assay?proteins=P1&add=AK&drop=AK").headers["location"] == "/assay?proteins=P1&drop=AK"
        assert client.get("/assay?proteins=nope").status_code == 404
        assert client.get("/assay?proteins=P1&rt_run=r1").status_code == 400


def test_from_a_pasted_list_to_an_isolation_list(browser, timstof, tmp_path):
    run = timstof.runs()["run"][0]
    proposal = timstof.assay("P02768", "P02787")
    names = proposal["peptidoform"] + "/" + proposal["charge"].astype(str)
    with visiting(browser, timstof.url, tmp_path) as page:
        page.goto("/assay")
        page.get_by_label("Proteins:").fill("P02768, nope\nP02787")
        page.get_by_label("Retention times").select_option(run)
        page.get_by_role("button", name="Propose peptides").click()
        expect(page.get_by_text("There is no protein 'nope'")).to_be_visible()
        for verb, place in (("Drop", 0), ("Add", 3), ("Drop", 1), ("Add", 1)):
            page.get_by_role("button", name=f"{verb} {names[place]}", exact=True).click()
        expect(page.get_by_text("You added 1 and dropped 1.")).to_be_visible()
        page.get_by_label("Window").fill("8")
        expect(page.get_by_role("button", name="Q Exactive")).to_be_disabled()
        page.get_by_role("button", name="Update").click()
        page.wait_for_url("**window_min=8**")
        page.goto(page.url)  # as a colleague would
        with page.expect_download() as download:
            page.get_by_role("button", name="Q Exactive").click()
        listed = pd.read_csv(download.value.path())
        assert set(listed["Comment"].str.split().str[0]) == {*names[proposal["is_chosen"]][1:], names[3]}
        start, end = listed["Start [min]"], listed["End [min]"]
        assert (end - start).tolist() == pytest.approx([8] * 6, abs=0.011)
        most_at_once = max(((start <= minute) & (minute < end)).sum() for minute in start)
        expect(page.locator("#at-once")).to_have_text(str(most_at_once))
        page.wait_for_function("() => document.querySelector('figure img').naturalWidth > 0")

        page.goto(f"/library?run={run}")  # a changed filter holds without any button in between
        for choice, n_runs in ((run, 1), ("", 3)):
            page.locator("select[name=run]").select_option(choice)
            with page.expect_download() as download:
                page.get_by_role("button", name="Download library").click()
            assert pd.read_csv(download.value.path(), sep="\t")["Runs"].max() == n_runs


def test_the_transition_list_of_a_map_with_companions_has_all_its_ions(timstof, tmp_path):
    with client_of(timstof, tmp_path) as client:
        protein_page = client.get("/proteins/P02768?companions=2")
        (to_assay,) = (link for link in links(protein_page) if link.startswith("/assay/"))
        assay_page = client.get(to_assay, follow_redirects=True)
        transitions = client.get(f"/api/v1/transitions?{assay_page.url.query.decode()}&format=diann")
    shown_mz = table(protein_page, "ions")["fragment m/z"]
    listed_mz = pd.read_csv(io.StringIO(transitions.text), sep="\t")["ProductMz"]
    assert len(shown_mz) == 27
    assert sorted(listed_mz) == pytest.approx(sorted(map(float, shown_mz)), abs=1e-4)


def test_every_page_shows_a_precursors_theoretical_mz_and_names_the_reported_one(timstof, tmp_path):
    peptide = "VHTEC[Carbamidomethyl]C[Carbamidomethyl]HGDLLEC[Carbamidomethyl]ADDR"
    with client_of(timstof, tmp_path) as client:
        precursors = pd.DataFrame(table(client.get("/peptides/VHTECCHGDLLECADDR"), "precursors")).set_index("z")
        ions = pd.DataFrame(table(client.get("/proteins/P02768?peptides=50&ions_filter=VHTEC"), "ions"))
        assay = client.get("/assay?proteins=P02768").text
    assert precursors.loc["2", ["m/z", "reported m/z"]].tolist() == ["1043.9224", "1043.9321"]
    assert set(ions.loc[(ions["peptide"] == peptide) & (ions["z"] == "2"), "precursor m/z"]) == {"1043.9224"}
    assert "1043.9224" in assay
    assert "1043.9321" not in assay

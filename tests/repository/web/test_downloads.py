"""What the pages offer to download."""

import codecs
import io
import zipfile

import pandas as pd
import pytest
from playwright.sync_api import expect

from support.pages import fields, links, notes
from support.staff import notices
from support.tables import MOUSE, study, write
from support.web import client_of, visiting

CONDITIONS = {"+Dox": ["+r1", "r2"], "5 µg": ["r3", "r4"]}


@pytest.fixture(scope="module")
def untimed(loaded, tmp_path_factory):
    """Simulated runs without retention times, and with names that a spreadsheet would take for formulas."""
    rows = study(runs=["+r1", "r2", "r3", "r4"], n_proteins=3).drop(columns="rt_min")
    repo = loaded(write(tmp_path_factory.mktemp("untimed") / "a.tsv", rows), **MOUSE, jobs=1)
    for condition, runs in CONDITIONS.items():
        repo.edit(runs, condition=condition)
    return repo


@pytest.fixture(scope="module")
def client(untimed, tmp_path_factory):
    with client_of(untimed, tmp_path_factory.mktemp("web")) as opened:
        yield opened


def downloads(client, address, starting):
    """Return the contents of the files that a page's links with this start lead to."""
    return [client.get(link).content for link in links(client.get(address)) if link.startswith(starting)]


def test_a_table_downloads_for_spreadsheets_and_verbatim(client):
    guarded, verbatim = downloads(client, "/runs", "/api/v1/runs")
    assert [file.startswith(codecs.BOM_UTF8) for file in (guarded, verbatim)] == [True, False]
    assert set(pd.read_csv(io.BytesIO(guarded))["condition"]) == {"'+Dox", "5 µg"}
    as_text = pd.read_csv(io.BytesIO(verbatim), dtype=str)
    assert set(as_text["condition"]) == {"+Dox", "5 µg"}
    assert set(as_text["is_assisted"]) == {"FALSE"}


def test_compare_offers_its_matrices_both_ways_and_msstats_verbatim(client):
    conditions = []
    for content in downloads(client, "/compare", "/api/v1/matrix?level=proteins"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            conditions.append(set(pd.read_csv(archive.open("proteins.samples.tsv"), sep="\t")["condition"]))
    assert conditions == [{"'+Dox", "5 µg"}, {"+Dox", "5 µg"}]
    (msstats,) = downloads(client, "/compare", "/api/v1/msstats")
    assert set(pd.read_csv(io.BytesIO(msstats))["Condition"]) == {"+Dox", "5 µg"}


def test_the_blank_sheet_is_read_back_with_its_guard(client):
    sheet = client.get("/api/v1/manage/sheet").content
    assert b"'+r1" in sheet
    applied = client.post("/manage/sheet", files={"samples": ("samples.csv", sheet)})
    assert notices(client, applied) == "Nothing changed in 4 runs."


def test_a_refused_library_returns_to_its_form_and_advises_a_field_of_it(client):
    page = client.get("/library/file?format=diann&min_runs=2")
    (refusal,) = notes(page)
    assert "“Estimate missing times”" in refusal
    assert "Not found" not in page.text
    assert fields(page)["min_runs"]["value"] == "2"
    assert client.get("/library/file?format=diann&min_runs=2&estimate_rt=true").status_code == 200


def test_a_downloads_refusal_and_its_warnings_appear_on_the_page(browser, untimed, tmp_path):
    with visiting(browser, untimed.url, tmp_path, refusals=[404]) as page:
        page.goto("/library")
        note = page.locator("[data-download-note]")
        page.get_by_role("button", name="Download library").click()
        expect(note).to_contain_text("“Estimate missing times”")

        page.goto("/assay?proteins=P0+nope")
        with page.expect_download() as download:
            page.get_by_role("button", name="Skyline").click()
        expect(note).to_contain_text(f"About {download.value.suggested_filename}: There is no protein 'nope'")

"""The main journeys, in real Chromium."""

import re
from urllib.parse import quote

import pandas as pd
import pytest
from playwright.sync_api import expect

from ionrepo.reports.cells import named_modifications
from support.pages import figure_metadata
from support.tables import MOUSE, study, write
from support.web import visiting

HOSTILE = "</title><img src=x onerror=alert(1)>'\"{{7*7}}/?#%"


@pytest.mark.slow
def test_a_first_upload_by_an_account(browser, repo, tmp_path):
    repo.add_user("ann", "correct horse", role="uploader")
    with visiting(browser, repo.url, tmp_path) as page:
        page.goto("/")
        page.get_by_label("Name").fill("ann")
        page.get_by_label("Password").fill("correct horse")
        page.keyboard.press("Enter")
        page.get_by_role("link", name="Upload results").click()
        page.wait_for_load_state()
        dropped = page.evaluate_handle(
            "text => { const data = new DataTransfer(); data.items.add(new File([text], 'a.tsv')); return data; }",
            write(tmp_path / "a.tsv", study()).read_text(),
        )
        page.dispatch_event(".drop", "drop", {"dataTransfer": dropped})
        page.get_by_label("Organism").fill("mouse")
        page.get_by_label("Tissue").fill("liv")
        expect(page.locator("#tissue-terms option").first).to_have_attribute("value", "liver")
        page.get_by_label("Tissue").fill("liver")
        page.get_by_role("button", name="Upload").click()
        page.get_by_role("link", name="r2").click()
        page.get_by_text("Remove this run").click()
        page.get_by_role("button", name="Remove for good").click()
        expect(page.locator("tbody tr")).to_have_count(2)
    assert repo.runs()[["run", "uploaded_by"]].values.tolist() == [["r1", "ann"], ["r3", "ann"]]


@pytest.mark.slow
def test_from_search_to_a_download_by_keyboard_on_a_narrow_screen(browser, demo, tmp_path):
    repo, _ = demo
    with visiting(browser, repo.url, tmp_path, viewport={"width": 375, "height": 700}) as page:
        page.goto("/")
        for _ in range(24):
            if page.evaluate("document.activeElement.name") != "q":
                page.keyboard.press("Tab")
        page.keyboard.type("pdha1\n")
        page.wait_for_url("**/proteins/*")
        expect(page.locator("[name=organism]")).to_be_hidden()
        page.get_by_role("button", name="Filters").press("Enter")
        page.locator("[name=organism]").select_option("Rattus norvegicus")
        page.get_by_role("button", name="Show").press("Enter")
        page.wait_for_url("**/*organism=Rattus*")
        with page.expect_download() as download:
            page.get_by_role("link", name="Download CSV").first.press("Enter")
        ions = repo.ionmap("Pdha1", organism="rat")
        assert pd.read_csv(download.value.path())["ion"].tolist() == ions["ion"].tolist()
        page.get_by_role("link", name=named_modifications(ions["peptidoform"][0])).first.press("Enter")
        expect(page.get_by_role("heading", name="Consensus spectrum")).to_be_visible()
        page.goto("/proteins")
        page.get_by_role("link", name="Next").press("Enter")
        expect(page.get_by_text("Rows 51 to 100")).to_be_visible()
        for path in (
            "/",
            "/proteins/Tpm1",
            "/stoichiometry?complex=SIM-PDH-RAT",
            "/runs",
            "/runs/mouse_liver_4",
            "/qc",
            "/upload",
            "/api",
            "/library",
        ):
            page.goto(path)
            assert page.evaluate("document.documentElement.scrollWidth") <= 375, path
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)"), path
        page.goto("/proteins/DLD_RAT")
        for heading in ("precursor m/z", "fragment m/z"):
            box = page.get_by_role("columnheader", name=heading).bounding_box()
            assert box["x"] + box["width"] <= 375
        page.get_by_role("link", name="Transition list").press("Enter")
        expect(page.locator("[name=proteins]").first).to_have_value(repo.ionmap("DLD_RAT")["protein"][0])


def test_hostile_text_stays_text(browser, repo, tmp_path):
    repo.upload(write(tmp_path / "<b onclick=x>.tsv", study(runs=[HOSTILE])), **MOUSE, experiment=HOSTILE)
    (tmp_path / "a.fasta").write_text(f">P1 {HOSTILE}\nAAAK\n")
    repo.reference_load(tmp_path / "a.fasta")
    with visiting(browser, repo.url, tmp_path) as page:
        for path in ("/proteins/P1", "/proteins", "/qc", f"/search?q={quote(HOSTILE[:20])}", "/runs"):
            page.goto(path)
            assert HOSTILE in page.inner_text("main"), path
            assert not page.locator("img[src=x]").count()
        page.goto("/proteins/P1")
        page.locator("#abundance").get_by_role("group").press("ArrowRight")
        expect(page.locator("#abundance .tip")).to_contain_text(HOSTILE)
        page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text(HOSTILE)
        assert "<b onclick=x>.tsv" in page.inner_text("main")


def zoomed_range(figure):
    """Return the range of m/z that a figure's downloads have, or None if it is not zoomed."""
    zoom = re.search(r"zoom=(.+)%2C(.+)", figure.get_by_text("PDF").get_attribute("href"))
    return tuple(map(float, zoom.groups())) if zoom else None


def assert_zooming_out_ends_at_the_whole_range(figure):
    whole_svg = figure.page.request.get(figure.get_by_text("SVG").get_attribute("href").partition("&zoom")[0]).text()
    spans = [axes["x"] for axes in figure_metadata(whole_svg)["zooms"]]
    lowest, highest = min(map(min, spans)), max(map(max, spans))
    for _ in range(10):
        figure.get_by_role("button", name="Zoom out").click()
        expect(figure).not_to_have_attribute("aria-busy", "true")
        shown = zoomed_range(figure)
        if shown is None:
            break
        assert lowest - 1e-6 <= shown[0] < shown[1] <= highest + 1e-6
    expect(figure).to_contain_text("Drag across")


def test_sorting_filtering_pointing_and_zooming_on_real_data(browser, timstof, tmp_path):
    with visiting(browser, timstof.url, tmp_path) as page:
        groups = pd.DataFrame(page.request.get("/api/v1/proteins?method=profile").json())
        least, most = groups.sort_values("molar_fraction")["protein_group"].iloc[[0, -1]]
        page.goto("/proteins")
        page.get_by_role("link", name="mean P1").press("Enter")
        expect(page.locator("td").first).to_have_text(least)
        page.keyboard.press("Enter")
        expect(page.locator("td").first).to_have_text(most)
        page.get_by_label("Filter rows").fill(least.lower())
        expect(page.locator("td").first).to_have_text(least)

        richest = groups.sort_values("n_peptides")["protein_group"].iloc[-1]
        page.goto(f"/proteins/{quote(richest)}")
        shown_mz = [f"{mz:.4f}" for mz in sorted(timstof.ionmap(richest)["theoretical_fragment_mz"])]
        page.get_by_role("link", name="fragment m/z").click()
        assert page.locator("#ions td:nth-child(5)").all_inner_texts() == shown_mz
        page.locator("#ions").get_by_label("Filter rows").fill(shown_mz[0])
        page.locator("#ions td a:visible").click()

        figure = page.locator("#spectrum figure")
        figure.get_by_role("group").press("ArrowRight")
        lightest, ring = figure.locator(".tip").inner_text(), figure.locator(".ring").bounding_box()
        assert re.fullmatch(r"[by]\d+\S*\nm/z \d+\.\d{4}\nf2: .*", lightest)
        x, y = ring["x"] + 6, ring["y"] + 6
        page.keyboard.press("Escape")
        page.mouse.move(x, y)
        expect(figure.locator(".tip")).to_be_visible()
        assert figure.locator(".tip").inner_text() == lightest
        page.mouse.move(x - 15, y)
        page.mouse.down()
        page.mouse.move(x + 15, y)
        page.mouse.up()
        expect(figure).to_contain_text("Zoomed to")
        low, high = zoomed_range(figure)
        assert (low + high) / 2 == pytest.approx(float(lightest.split()[2]), abs=2)
        assert_zooming_out_ends_at_the_whole_range(figure)
        page.locator("#spread").get_by_role("group").press("ArrowRight")
        page.keyboard.press("Enter")
        page.wait_for_url("**/runs/*")

        page.goto("/annotate")
        page.get_by_label("Peaks:").fill("147.1128 30\n227.1026 50\n500 20")
        page.get_by_label("Peptide").fill("PEPTIDEK/2")
        page.keyboard.press("Enter")
        page.get_by_role("group").press("ArrowRight")
        page.keyboard.press("+")
        expect(page.locator("figure")).to_contain_text("Zoomed to")
        page.keyboard.press("ArrowLeft")
        expect(page.locator(".tip")).to_contain_text("m/z 227.1026")
        page.keyboard.press("0")
        expect(page.locator("figure")).to_contain_text("Drag across")

"""What has to fit on a wide screen and on a phone, in real Chromium and with real names."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from support.shared import real
from support.web import visiting

CONDITIONS = {"DMSO": "THP-1 cells + DMSO (0.1%; 6 hours)", "DbET6": "THP-1 cells + DbET6 (100 nM; 6 hours)"}
CUT_OFF = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth).length"
# A word that is broken over two lines has two rectangles.
BROKEN_WORDS = """badges => badges.flatMap(badge => [...badge.textContent.matchAll(/\\S+/g)].filter(word => {
    const range = new Range();
    range.setStart(badge.firstChild, word.index);
    range.setEnd(badge.firstChild, word.index + word[0].length);
    return range.getClientRects().length > 1;
}))"""


@pytest.fixture(scope="module")
def treated(loaded, tmp_path_factory):
    """Real runs with long names, given all the metadata that Runs can show."""
    repo = loaded(real("dia/diann/thp1_15runs"), organism="human", tissue="THP-1", instrument="Orbitrap Exploris 480")
    runs = repo.runs()["run"]
    sheet = pd.DataFrame({"run": runs, "acquired_at": pd.date_range("2024-03-01 09:30", periods=len(runs))})
    sheet["condition"] = runs.str.extract("(DMSO|DbET6)")[0].map(CONDITIONS)
    file = tmp_path_factory.mktemp("layout") / "sheet.csv"
    sheet.to_csv(file, index=False)
    repo.edit(samples=file)
    return repo


def test_tables_badges_and_the_volcano_fit(browser, treated, tmp_path):
    with visiting(browser, treated.url, tmp_path) as page:
        for width in (1400, 390):
            page.set_viewport_size({"width": width, "height": 900})
            for address in ("/runs", "/qc", "/manage"):
                page.goto(address)
                assert page.evaluate("document.documentElement.scrollWidth") <= width, address
                assert page.locator(".status span").evaluate_all(BROKEN_WORDS) == [], address
                if width == 1400:  # on a phone, a table scrolls within its box
                    assert page.locator(".scroll").evaluate_all(CUT_OFF) == 0, address
            page.goto("/compare")
            page.locator("select[name=a]").select_option(CONDITIONS["DbET6"])
            page.locator("select[name=b]").select_option(CONDITIONS["DMSO"])
            page.get_by_role("button", name="Show").click()
            expect(page.locator("figure").get_by_role("group")).to_be_visible()
            assert page.locator("figure .scroll").evaluate_all(CUT_OFF) == 0
            assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_an_assay_fits_and_the_runs_to_mirror_can_be_told_apart(browser, timstof, tmp_path):
    run = timstof.runs()["run"][0]
    with visiting(browser, timstof.url, tmp_path) as page:
        for width in (1400, 390):
            page.set_viewport_size({"width": width, "height": 900})
            page.goto(f"/assay?proteins=P02768&peptides=30&rt_run={run}")
            assert page.locator(".scroll").evaluate_all(CUT_OFF) == 0
            page.goto(f"/peptides/VHTECCHGDLLECADDR?mirror={run}")
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        labels = page.get_by_label("Mirror a run").locator("option").all_inner_texts()[1:]
        assert len({label[:25] for label in labels}) == len(labels) == 3  # a phone shows more than that of each

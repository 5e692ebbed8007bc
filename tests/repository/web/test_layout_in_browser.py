"""What has to fit on a wide screen and on a phone, in real Chromium and with real names."""

from urllib.parse import urlencode

from playwright.sync_api import expect

from support.web import visiting

CUT_OFF = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth).length"
# A word that is broken over two lines has two rectangles.
BROKEN_WORDS = """badges => badges.flatMap(badge => [...badge.textContent.matchAll(/\\S+/g)].filter(word => {
    const range = new Range();
    range.setStart(badge.firstChild, word.index);
    range.setEnd(badge.firstChild, word.index + word[0].length);
    return range.getClientRects().length > 1;
}))"""


def test_tables_badges_and_the_volcano_fit(browser, treated, tmp_path):
    sides = dict(zip("ab", treated.runs()["condition"].unique(), strict=False))
    with visiting(browser, treated.url, tmp_path) as page:
        for width in (1400, 390):
            page.set_viewport_size({"width": width, "height": 900})
            for address in ("/runs", "/qc", "/manage"):
                page.goto(address)
                assert page.evaluate("document.documentElement.scrollWidth") <= width, address
                assert page.locator(".status span").evaluate_all(BROKEN_WORDS) == [], address
                if width == 1400:  # on a phone, a table scrolls within its box
                    assert page.locator(".scroll").evaluate_all(CUT_OFF) == 0, address
            page.goto(f"/compare?{urlencode(sides)}")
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

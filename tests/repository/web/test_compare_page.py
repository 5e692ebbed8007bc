"""Comparing conditions in the browser."""

import re

from playwright.sync_api import expect

from support.pages import point_in_browser
from support.web import visiting


def test_from_two_treatments_to_the_protein_that_is_degraded(browser, treated, tmp_path):
    (degrader,) = treated.runs(run="*DbET6*")["condition"].unique()
    (control,) = treated.runs(run="*DMSO*")["condition"].unique()
    with visiting(browser, treated.url, tmp_path) as page:
        page.goto("/compare")
        page.locator("select[name=a]").select_option(degrader)
        page.locator("select[name=b]").select_option(control)
        page.get_by_role("button", name="Show").click()
        expect(page.locator("#changes tbody tr").first).to_contain_text("BRD3")
        image = page.locator("figure img")
        point = point_in_browser(page, page.locator("figure"), lambda hint: "BRD4" in hint[2])
        image.hover(position=point)
        expect(page.locator(".tip")).to_contain_text(re.compile(r"log2 ratio -1\.[45]"))
        image.click(position=point)
        expect(page.get_by_text("Gene BRD4")).to_be_visible()
        page.goto("/stoichiometry?proteins=SLK+BRD4&by=condition")
        expect(page.locator("select[name=method]")).to_have_value("profile")
        expect(page.locator("#ratios tbody tr")).to_have_count(6)

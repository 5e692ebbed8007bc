"""Comparing conditions in the browser."""

import html
import json
import re

from playwright.sync_api import expect

from support.shared import real
from support.web import visiting


def test_from_two_treatments_to_the_protein_that_is_degraded(browser, loaded, tmp_path):
    repo = loaded(real("dia/diann/thp1_15runs"), organism="human", tissue="THP-1")
    for condition in ("DMSO", "DbET6", "Jakafi"):
        repo.edit(f"*{condition}*", condition=condition)
    with visiting(browser, repo.url, tmp_path) as page:
        page.goto("/compare")
        page.locator("select[name=a]").select_option("DbET6")
        page.locator("select[name=b]").select_option("DMSO")
        page.get_by_role("button", name="Show").click()
        expect(page.locator("#changes tbody tr").first).to_contain_text("BRD3")
        image = page.locator("figure img")
        svg = page.request.get(image.get_attribute("src")).text()
        notes = json.loads(html.unescape(re.search(r'<metadata id="ionrepo">([^<]*)', svg)[1]))
        x, y, *_ = next(hint for hint in notes["hints"] if "BRD4" in hint[2])
        image.scroll_into_view_if_needed()
        page.wait_for_load_state("networkidle")
        scale = image.bounding_box()["width"] / notes["size"][0]
        image.hover(position={"x": x * scale, "y": y * scale})
        expect(page.locator(".tip")).to_contain_text(re.compile(r"log2 ratio -1\.[45]"))
        image.click(position={"x": x * scale, "y": y * scale})
        expect(page.get_by_text("Gene BRD4")).to_be_visible()
        page.goto("/stoichiometry?proteins=SLK+BRD4&by=condition")
        expect(page.locator("select[name=method]")).to_have_value("profile")
        expect(page.locator("#ratios tbody tr")).to_have_count(6)

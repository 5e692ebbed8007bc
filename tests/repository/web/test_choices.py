"""What was chosen on one page holds on the next, and after Back."""

from urllib.parse import parse_qs, urlsplit

import pandas as pd
import pytest
from playwright.sync_api import expect

from support.pages import links, point_in_browser
from support.tables import MOUSE, study, write
from support.web import client_of, visiting


@pytest.fixture(scope="module")
def fed_and_fasted(loaded, tmp_path_factory):
    """Six simulated runs, of which the fed ones have four times as much P1."""
    fed, fasted = ["r1", "r2", "r3"], ["r4", "r5", "r6"]
    rows = study(runs=fed + fasted, shared=False)
    rows.loc[rows["run"].isin(fed) & (rows["protein"] == "P1"), ["intensity", "ms1_intensity"]] *= 4
    repo = loaded(write(tmp_path_factory.mktemp("choices") / "a.tsv", rows), **MOUSE, jobs=1)
    repo.edit(fed, condition="fed")
    repo.edit(fasted, condition="fasted")
    return repo


@pytest.mark.parametrize(
    ("address", "carried"),
    [
        ("/proteins?method=hi3&condition=fed", {"method": ["hi3"], "condition": ["fed"]}),
        ("/compare?a=fed&b=fasted&include_unconfident=true", {"by": ["condition"], "include_unconfident": ["true"]}),
        ("/stoichiometry?proteins=P0+P1&method=hi3&by=condition", {"method": ["hi3"], "by": ["condition"]}),
    ],
)
def test_a_tables_link_to_a_protein_keeps_the_pages_choices(fed_and_fasted, tmp_path, address, carried):
    with client_of(fed_and_fasted, tmp_path) as client:
        to_protein = {link for link in links(client.get(address)) if urlsplit(link).path == "/proteins/P1"}
    assert [parse_qs(urlsplit(link).query) for link in to_protein] == [carried]


def test_a_volcanos_point_opens_its_protein_by_condition_and_back_returns_to_the_form(
    browser, fed_and_fasted, tmp_path
):
    with visiting(browser, fed_and_fasted.url, tmp_path) as page:
        page.goto("/compare")
        page.locator("select[name=a]").select_option("fed")
        page.locator("select[name=b]").select_option("fasted")
        page.get_by_role("button", name="Show").click()
        point = point_in_browser(page, page.locator("figure"), lambda hint: hint[3] == ["proteins", "P1"])
        page.locator("figure img").click(position=point)
        expect(page.locator("#abundance select[name=by]")).to_have_value("condition")
        page.go_back()
        expect(page.locator("select[name=a]")).to_have_value("fed")
        expect(page.locator("select[name=b]")).to_have_value("fasted")


def test_after_back_an_assays_download_has_what_the_page_shows(browser, fed_and_fasted, tmp_path):
    with visiting(browser, fed_and_fasted.url, tmp_path) as page:
        page.goto("/assay?proteins=P0+P1")
        page.get_by_label("Peptides a protein").fill("5")
        page.get_by_role("button", name="Update").click()
        expect(page.locator("#n-precursors")).to_have_text("10")
        page.go_back()
        expect(page.locator("#n-precursors")).to_have_text("6")
        expect(page.get_by_label("Peptides a protein")).to_have_value("3")
        with page.expect_download() as download:
            page.get_by_role("button", name="Q Exactive").click()
        assert len(pd.read_csv(download.value.path())) == 6

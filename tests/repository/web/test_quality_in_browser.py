"""The Quality page's journey in Chromium, on real runs that are given dates."""

import pandas as pd
from playwright.sync_api import expect

from support.pages import point_in_browser
from support.shared import real
from support.web import visiting


def test_guide_runs_a_note_and_a_point_that_leads_to_its_run(browser, repo, tmp_path):
    repo.upload(real("dia/skyline/sgs_dilution"), organism="synthetic", tissue="unknown", instrument="TripleTOF")
    runs = repo.qc(metric="n_precursors").sort_values("value", ascending=False)["run"].tolist()  # ever more dilute
    sheet = pd.DataFrame({"run": runs, "acquired_at": pd.date_range("2024-03-01", periods=len(runs))})
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    repo.edit(samples=tmp_path / "sheet.csv")
    with visiting(browser, repo.url, tmp_path) as page:
        page.goto("/qc?metric=n_precursors")
        page.get_by_text("Choose guide runs").click()
        page.get_by_label("At least 5 runs").select_option(runs[:6])
        page.get_by_role("button", name="Fix the limits").click()
        expect(page.locator(".success")).to_contain_text("6 runs now fix the limits of TripleTOF")
        expect(page.locator("#attention li").first).to_contain_text("the latest run")
        expect(page.locator(".charts [aria-current]")).to_contain_text("drift")
        page.get_by_text("Add a note").click()
        page.get_by_label("What happened").fill("column changed")
        page.get_by_label("Date", exact=True).fill("2024-03-15")
        page.get_by_role("button", name="Add the note").click()
        expect(page.locator(".success")).to_contain_text("2024-03-15 for TripleTOF")

        image = page.locator("#charts img")
        assert ">column changed<" in page.request.get(image.get_attribute("src")).text()
        point = point_in_browser(page, page.locator("#charts figure"), lambda hint: hint[3] == ["runs", runs[-1]])
        image.hover(position=point)
        expect(page.locator("#charts .tip")).to_contain_text(f"{runs[-1]}\n2024-03-30")
        image.click(position=point)
        expect(page.get_by_role("heading", level=1)).to_have_text(runs[-1])

"""Signing out, and a session that ends while a form is open, in real Chromium."""

from playwright.sync_api import expect

from support.staff import PASSWORD
from support.tables import MOUSE, study, write
from support.web import visiting


def sign_in(page):
    page.get_by_label("Name").fill("ann")
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in").click()


def test_an_ended_session_leads_back_to_its_form_and_leaves_nothing_to_go_back_to(browser, repo, tmp_path):
    file = write(tmp_path / "a.tsv", study(runs=["confidential"], n_proteins=1))
    repo.upload(file, **MOUSE)
    repo.add_user("ann", PASSWORD, role="admin")

    def end_session():
        repo._db.execute("DELETE FROM credential")

    with visiting(browser, repo.url, tmp_path, refusals=[401]) as page:
        page.goto("/manage?run=confidential")
        sign_in(page)
        page.get_by_role("textbox", name="Condition").fill("fed")
        end_session()
        page.get_by_role("button", name="Save the corrections").click()
        page.get_by_role("link", name="Sign in and return to the form").click()
        sign_in(page)
        expect(page.get_by_role("checkbox", name="confidential")).to_be_checked()

        page.goto("/match")  # whose form is sent by a script
        page.get_by_label("Drop a file").set_input_files(file)
        end_session()
        page.get_by_role("button", name="Match").click()
        page.get_by_role("link", name="Sign in and return to this page").click()
        sign_in(page)
        expect(page.get_by_role("heading", name="Match a sample")).to_be_visible()

        page.goto("/api/v1/runs")
        page.goto("/runs")
        page.get_by_role("link", name="Proteins", exact=True).click()
        page.get_by_role("button", name="Sign out").click()
        page.wait_for_url("**/login*")
        for _ in range(3):
            page.go_back()
            expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
    assert repo.runs()["condition"].isna().all()

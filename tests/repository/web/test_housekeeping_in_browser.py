"""Housekeeping and the upload form, in real Chromium and on real data."""

import pandas as pd
from playwright.sync_api import expect

from support.shared import real
from support.staff import PASSWORD
from support.tables import MOUSE
from support.web import visiting

TISSUES = "dia/spectronaut/mouse_tissues/example_dataset_mouse_sn_top20peptides.tsv"


def press(page, name):
    page.get_by_role("button", name=name).click()
    page.wait_for_load_state()


def test_an_admins_housekeeping(browser, repo, tmp_path):
    repo.upload(real(TISSUES), **MOUSE, experiment="tissues", jobs=1)
    flag = repo.curate(jobs=1).iloc[0]
    with visiting(browser, repo.url, tmp_path, viewport={"width": 390, "height": 800}) as page:

        def confirms(text):
            expect(page.locator(".success")).to_contain_text(text)
            assert page.evaluate("document.documentElement.scrollWidth") <= 390

        page.goto("/account")
        for label, text in (("Name", "ann"), ("Password", PASSWORD), ("The same again", PASSWORD)):
            page.get_by_label(label).fill(text)
        press(page, "Make the account")
        confirms("Added ann as admin")

        page.goto("/manage")
        page.get_by_label("Filter the runs").fill("brain")
        page.get_by_label("Choose all runs shown").check()
        page.get_by_label("Tissue", exact=True).fill("brain")
        press(page, "Save the corrections")
        confirms("Changed 10 runs to tissue: brain.")
        runs = repo.runs()
        assert (runs["tissue"] == "brain").tolist() == runs["run"].str.contains("mBrain").tolist()

        page.goto("/manage/flags")
        page.get_by_role("link", name=flag["run"]).click()
        page.locator(f"[name=flag][value='{flag['flag_id']}']").check()
        press(page, "Undo the chosen")
        confirms("1 flag")
        assert repo.flags().query("not is_active")["flag_id"].tolist() == [flag["flag_id"]]

        page.goto("/reference")
        page.get_by_label("Drop libraries").set_input_files(real("libraries/sqlite/library_targets.pqp"))
        press(page, "Load the libraries")
        page.get_by_role("link", name="See what is loaded").click()
        expect(page.locator("#libraries")).to_contain_text("library_targets")
        page.get_by_text("Remove a library").click()
        page.get_by_label("Library to remove").select_option("library_targets")
        press(page, "Remove for good")
        confirms("Removed the library library_targets.")

        page.goto("/manage")
        page.get_by_label("Study to remove").select_option("tissues")
        press(page, "Remove…")
        expect(page.get_by_text("This removes 39 runs with 1,428 precursors")).to_be_visible()
        press(page, "Remove 39 runs for good")
        confirms("Removed 39 runs.")
    assert (len(repo.runs()), len(repo.libraries())) == (0, 0)


def test_a_table_of_ones_own_is_checked_mapped_and_tried_again(browser, repo, tmp_path):
    mapping = {"Run": "R.Label", "Protein": "PG.ProteinGroups", "Peptide": "EG.ModifiedSequence"}
    mapping |= {"Precursor charge": "FG.Charge", "Fragment ion": "F.FrgIon", "Fragment intensity": "F.PeakArea"}
    mapping |= {"Fragment charge": "F.Charge"}
    rows = pd.read_csv(real(TISSUES), sep="\t").query("`F.FrgLossType` == 'noloss'")
    rows = rows[rows["R.Label"] == rows["R.Label"].iloc[0]][list(mapping.values())]
    file = tmp_path / "mine.csv"
    rows.set_axis([f"my {label}" for label in mapping], axis=1).to_csv(file, index=False)
    with visiting(browser, repo.url, tmp_path) as page:
        page.goto("/upload")
        page.get_by_label("Drop reports").set_input_files(file)
        for label in mapping:
            page.get_by_role("combobox", name=label, exact=True).select_option(f"my {label}")
        for label, text in (("Organism", "mouse"), ("Tissue", "brian"), ("Spiked standard", "ABSENT=50")):
            page.locator("details:not([open]) summary").evaluate_all("all => all.forEach(fold => fold.click())")
            page.get_by_label(label).fill(text)
        press(page, "Upload")
        expect(page.get_by_role("alert")).to_contain_text("Tissue: Unknown tissue 'brian'. Did you mean 'brain'?")
        assert page.request.get("/api/v1/uploads").json() == []
        page.get_by_label("Tissue").fill("brain")
        press(page, "Upload")
        page.get_by_role("link", name="Try again").click()
        expect(page.get_by_label("Tissue")).to_have_value("brain")
        page.get_by_label("Spiked standard").clear()
        page.get_by_label("Drop reports").set_input_files(file)
        expect(page.locator("select[name=column_intensity]")).to_have_value("my Fragment intensity")
        press(page, "Upload")
        expect(page.locator("#runs")).to_contain_text("loaded")
    stored = repo.sql("SELECT sum(intensity::float8) AS total FROM fragments")["total"][0]
    assert (repo.runs()["tissue"].tolist(), round(stored / rows["F.PeakArea"].sum(), 5)) == (["brain"], 1)

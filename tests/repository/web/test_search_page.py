"""The search box."""

import pytest

from support.pages import notes
from support.tables import MOUSE, spectrum, study, write
from support.web import client_of


@pytest.fixture(scope="module")
def client(loaded, tmp_path_factory):
    folder = tmp_path_factory.mktemp("search")
    rows = study(runs=["r1"], n_proteins=60, shared=False).to_dict("records")
    rows += spectrum(protein="Q60709;Q63261", peptide="AAC[Carbamidomethyl]LLPK")
    rows += spectrum(protein="iRT standards", peptide="LGGNEQVTR")
    repo = loaded(write(folder / "a.tsv", rows), **MOUSE, jobs=1)
    with client_of(repo, folder) as opened:
        yield opened


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("AAC[Carbamidomethyl]LLPK", "/peptides/AACLLPK"),
        ("AAC[UNIMOD:4]LLPK/2", "/peptides/AACLLPK"),
        ("Q60709;Q63261", "/proteins/Q60709%3BQ63261"),
        (">sp|Q60709|ACTB_MOUSE Actin", "/proteins/Q60709"),
        ("iRT standards", "/proteins/iRT%20standards"),
        ("r1", "/runs/r1"),
    ],
)
def test_a_name_that_a_page_prints_leads_to_its_page(client, text, page):
    assert client.get("/search", params={"q": text}).headers["location"] == page
    assert client.get(page).status_code == 200


def test_a_cut_list_says_so(client):
    assert notes(client.get("/search?q=P")) == ["Only the first 50 of 60 proteins are listed. Type more of the name."]
    assert notes(client.get("/search?q=Q6")) == []


def test_an_overlong_text_is_refused_beside_the_box(client):
    page = client.get("/search", params={"q": "A" * 301})
    assert (page.status_code, notes(page)) == (400, ["Search for a text of 1 to 300 characters."])

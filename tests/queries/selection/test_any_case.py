"""Names are found in any case, whatever the server's locale."""

import psycopg
import pytest

import ionrepo
from support.tables import MOUSE, spectrum, write


@pytest.fixture(scope="module", params=["builtin", "C"])
def named(request, new_database, tmp_path_factory):
    url = new_database(empty=request.param == "C")
    folder = tmp_path_factory.mktemp("case")
    if request.param == "C":
        with psycopg.connect(url, autocommit=True) as db:
            db.execute("CREATE DATABASE locale_c TEMPLATE template0 ENCODING UTF8 LOCALE_PROVIDER libc LOCALE 'C'")
        url = f"{url.rpartition('/')[0]}/locale_c"
    fasta = folder / "a.fasta"
    pathways = folder / "a.gmt"
    fasta.write_text(">sp|P1|A_MOUSE Große Kinase GN=Äßµ\nMKPEPTIDEK\n", encoding="utf-8")
    pathways.write_text("Ödem-Straße\thttps://example.org\tÄßµ\n", encoding="utf-8")
    with ionrepo.connect(url) as repo:
        repo.upload(write(folder / "a.tsv", spectrum(run="Öl_5µg_λόγος")), **MOUSE)
        repo.reference_load(fasta, pathways)
        yield repo


@pytest.mark.parametrize("case", [str, str.upper, str.lower, str.casefold])
def test_the_search_box(named, case):
    def hits(text):
        return [(hit.kind, hit.name, hit.is_exact) for hit in named.find(case(text)).itertuples()]

    assert hits("Äßµ") == [("protein", "P1", True)]
    assert hits("Große") == [("protein", "P1", False)]
    assert hits("Ödem-Straße") == [("pathway", "Ödem-Straße", True)]
    assert hits("Öl_5µg_λόγος") == [("run", "Öl_5µg_λόγος", True)]
    assert hits("5µg") == [("run", "Öl_5µg_λόγος", False)]
    assert hits("peptidek/2") == [("peptide", "PEPTIDEK", True)]
    assert hits("Öx") == []


def test_pathways_and_filters(named):
    table = named.stoichiometry(pathway="ÖDEM-STRASSE", run="Öl_5µg*".upper())
    assert table[["protein", "genes", "is_seen"]].values.tolist() == [["Äßµ", "Äßµ", True]]

"""Every name that a page prints can be searched for, and pasted wherever a protein or a peptide is named."""

import pytest

import ionrepo
from ionrepo.loaders.formats.protein_names import identify
from ionrepo.queries.matching.library_maps import named_sets
from ionrepo.queries.selection.search_box import find_anything
from ionrepo.queries.selection.typed_names import protein_readings, read_precursor
from ionrepo.reports.cells import named_modifications
from ionrepo.science.chemistry.notation import parse_peptide
from support.tables import MOUSE, spectrum, write

pytestmark = pytest.mark.filterwarnings("ignore::ionrepo.IonrepoWarning")

ALBUMIN = [
    "sp|P02768|ALBU_HUMAN",
    ">sp|P02768|ALBU_HUMAN",
    ">sp|P02768|ALBU_HUMAN Albumin; mature form OS=Homo sapiens OX=9606",
    "SP|p02768|albu_human",
    "P02768|ALBU_HUMAN",
    ">P02768 Albumin",
    "\ufeffP02768",
    "\ufeff>sp|P02768|ALBU_HUMAN",
    "\u200b\u00a0ALBU_\u00adHUMAN\u2060",
]
ACTINS = ["P60709;P63261", "p63261; p60709;", "sp|P60709|ACTB_HUMAN Actin;sp|P63261|ACTG_HUMAN Actin"]
ALKYLATED = [
    "AAC[Carbamidomethyl]LLPK",
    "AAC[UNIMOD:4]LLPK/2",
    "AAC(UniMod:4)LLPK/2+",
    "aac[carbamidomethyl]llpk/2",
    "\ufeffAAC[Carbamidomethyl]LLPK/2",
    "\u200bAACLLPK",
]


@pytest.fixture(scope="module")
def stored(loaded, tmp_path_factory):
    rows = spectrum("first", "sp|P02768|ALBU_HUMAN", "AAC[Carbamidomethyl]LLPK")
    rows += spectrum("first", "P60709;P63261", "AGFAGDDAPR")
    rows += spectrum("first", "gi|4502027|ref|NP_000468.1|", "GFK", ions={"y2": 1})
    rows += spectrum("first", "S1", "PEPTIDEK", channel="light")
    rows += spectrum("first", "S1", "PEPTIDEK", channel="heavy")
    rows += spectrum("first", "TRFE_MOUSE", "DGGGDVAFVK")
    for number in range(60):
        rows += spectrum("first", f"Q0{number:04}", "MANY" + "A" * (number // 8) + "G" + "E" * (number % 8) + "K")
    folder = tmp_path_factory.mktemp("names")
    repo = loaded(write(folder / "a.tsv", rows), **MOUSE)
    (folder / "a.fasta").write_text(">sp|Q921I1|TRFE_MOUSE Serotransferrin OX=10090\nMKDGGGDVAFVK\n")
    repo.reference_load(folder / "a.fasta")
    return repo


def search(repo, text):
    with repo._session() as db:
        return find_anything(db, text)


def exact_hits(repo, text):
    return [(hit["kind"], hit["name"]) for hit in search(repo, text) if hit["is_exact"]]


@pytest.mark.parametrize("text", ALBUMIN)
def test_a_protein_by_its_header_or_with_invisible_characters(stored, text):
    assert exact_hits(stored, text) == [("protein", "P02768")]
    assert set(stored.ionmap(text)["protein"]) == {"P02768"}
    assert len(stored.abundance(text)) == 1
    with stored._session() as db:
        assert named_sets(db, text) == named_sets(db, "P02768") != []


@pytest.mark.parametrize("text", ACTINS)
def test_a_group(stored, text):
    assert exact_hits(stored, text) == [("protein", "P60709"), ("protein", "P63261")]
    assert set(stored.ionmap(text)["protein"]) == {"P60709;P63261"}


def test_a_group_with_an_unknown_member_is_no_exact_hit(stored):
    assert [(hit["name"], hit["is_exact"]) for hit in search(stored, "P60709;X1")] == [("P60709", False)]


def test_a_stored_name_is_taken_as_it_is(stored):
    name = "gi|4502027|ref|NP_000468.1|"
    assert exact_hits(stored, name) == exact_hits(stored, f">{name} albumin") == [("protein", name)]


def test_an_isoforms_header_does_not_stand_for_the_main_form(stored):
    with pytest.raises(ionrepo.NotFoundError, match="There is no protein"):
        stored.ionmap("sp|P02768-2|ALBU_HUMAN")


def test_a_protein_that_the_runs_know_by_its_entry_name(stored):
    (printed,) = set(stored.ionmap("TRFE_MOUSE")["protein"])
    assert exact_hits(stored, printed) == [("protein", "Q921I1")]


@pytest.mark.parametrize("header", ["tr|A0A024|A0A024_HUMAN", "Cont_sp|P02769|ALBU_BOVIN", "P02768ups|ALBU_HUMAN_UPS"])
def test_a_header_has_the_accession_that_an_upload_gives_it(header):
    (readings,) = protein_readings(header)
    accession, _ = identify(header)
    assert readings[-1] == accession.casefold() != header.casefold()


@pytest.mark.parametrize("text", ALKYLATED)
def test_a_peptide_in_any_notation(stored, text):
    assert exact_hits(stored, text) == [("peptide", "AACLLPK")]
    assert stored.ionmap(peptide=text)["peptidoform"].tolist() == ["AAC[UNIMOD:4]LLPK"]
    assert stored.spectrum(text)["peptidoform"].tolist() == ["AAC[UNIMOD:4]LLPK"]
    assert stored.assay("P02768", drop=text)["choice"].tolist() == ["dropped"]


def test_a_peptide_with_its_channel(stored):
    text = "PEPTIDEK/2 heavy"
    assert exact_hits(stored, text) == [("peptide", "PEPTIDEK")]
    assert stored.spectrum(text)["channel"].tolist() == ["heavy"]
    assert stored.assay("S1", drop=text).query("choice == 'dropped'")["channel"].tolist() == ["heavy"]


def test_another_form_of_a_peptide_is_no_exact_hit(stored):
    assert [(hit["name"], hit["is_exact"]) for hit in search(stored, "AACLLPK[Acetyl]")] == [("AACLLPK", False)]


def test_every_modifications_printed_name_is_read_again():
    for number in range(1, 2200):
        peptidoform = parse_peptide(f"AK[UNIMOD:{number}]AR").proforma
        peptide, charge, _ = read_precursor(named_modifications(f"{peptidoform}/2"))
        assert (peptide.proforma, charge) == (peptidoform, 2)


def test_short_peptides_runs_and_nothing(stored):
    assert exact_hits(stored, "GFK") == [("peptide", "GFK")]
    assert exact_hits(stored, "\ufefffirst") == [("run", "first")]
    assert search(stored, "\ufeff") == []


@pytest.mark.parametrize(("text", "n_hits", "n_matching"), [("Q0", 50, 60), ("MANY", 25, 60), ("Q0000", 10, 10)])
def test_a_cut_list_says_how_long_it_was(stored, text, n_hits, n_matching):
    hits = search(stored, text)
    assert [hit["n_matching"] for hit in hits] == [n_matching] * n_hits
    assert list(hits[0]) == ["kind", "name", "detail", "is_exact", "n_matching"]

"""A bad file among several stops no other, and the error says what became of each."""

import gzip
import io
import zipfile

import pytest

import ionrepo
from support import command

ONTOLOGY = "format-version: 1.2\n\n[Term]\nid: BTO:9000001\nname: simulated tissue\n"
COMPLEXES = (
    "#Complex ac\tRecommended name\tTaxonomy identifier\tExpanded participant list\nCPX-1\tPair\t10090\tA1(1)|B1(2)\n"
)
# By file name: its content, and the line that tells of its loading.
GOOD_FILES = {
    "a.fasta": (">A1\nMAAAK\n>B1\nMDDDK\n", "a.fasta: loaded as FASTA (entries: 2)."),
    "b.gmt": ("Glycolysis\tR-HSA-70171\tONE\tTWO\n", "b.gmt: loaded as GMT pathways (entries: 1)."),
    "c.tsv": (COMPLEXES, "c.tsv: loaded as Complex Portal complexes (entries: 1)."),
    "d.obo": (ONTOLOGY, "d.obo: loaded as tissue ontology (entries: 1)."),
    "e.dmp": ("9739\t|\tTursiops\t|\t\t|\tscientific name\t|\n", "e.dmp: loaded as taxonomy names (entries: 1)."),
}


def zipped(text):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("inner.fasta", text)
    return packed.getvalue()


# Files that are cut short, which shows at different steps: on opening, on recognizing, or in the middle of loading.
# By file name: its content, and a part of the reason.
CUT_FILES = {
    "cut.zip": (zipped(">C1\nMCCCK\n")[:-10], "damaged or incomplete zip"),
    "cut.fasta.gz": (gzip.compress(b">C1\nMCCCK\n")[:-10], "damaged or cut short"),
    "cut_to_nothing.fasta": (b"", "not reference data"),
    "cut.dat": (b"P00001\tUniParc\tUPI0000000001\nP00002\tUniP", "row 2"),
    "cut_before_a_name.obo": (ONTOLOGY.partition("name")[0].encode(), "has no name"),
}


def write_good_files(folder):
    for name, (text, _) in GOOD_FILES.items():
        (folder / name).write_text(text, encoding="utf-8")
    return [folder / name for name in GOOD_FILES]


def write_cut_file(folder, name):
    content, _ = CUT_FILES[name]
    (folder / name).write_bytes(content)
    return folder / name


def assert_only_the_good_files_are_stored(repo):
    assert sorted(repo.reference_list()["file"]) == list(GOOD_FILES)
    assert repo.sql("SELECT accession FROM protein_entries ORDER BY 1")["accession"].tolist() == ["A1", "B1"]


@pytest.mark.parametrize(
    ("cut_name", "position"),
    [("cut.dat", 0), ("cut.dat", 5), *((name, 2) for name in CUT_FILES)],
)
def test_five_good_files_are_loaded_wherever_the_cut_one_stands(repo, tmp_path, cut_name, position):
    files = write_good_files(tmp_path)
    files.insert(position, write_cut_file(tmp_path, cut_name))
    with pytest.raises(ionrepo.InputError, match="1 of 6 files could not be loaded") as raised:
        repo.reference_load(files)
    _, refusal, *other_lines = str(raised.value).splitlines()
    _, reason = CUT_FILES[cut_name]
    assert refusal.startswith(f"{cut_name}: not loaded. ")
    assert reason in refusal
    assert other_lines == [line for _, line in GOOD_FILES.values()]
    assert_only_the_good_files_are_stored(repo)


def test_the_command_tells_of_each_file_in_a_folder(repo, tmp_path):
    write_good_files(tmp_path)
    write_cut_file(tmp_path, "cut.zip")
    write_cut_file(tmp_path, "cut.dat")
    (tmp_path / "notes.txt").write_text("From the publishers' sites.\n")
    stderr = command.run("reference", "load", tmp_path, "--db", repo.url, status=1).stderr
    assert "2 of 8 files could not be loaded" in stderr
    for start in ("cut.zip: not loaded", "cut.dat: not loaded", "notes.txt: passed over", "e.dmp: loaded"):
        assert f"\n{start}" in stderr
    assert_only_the_good_files_are_stored(repo)


def test_an_only_file_is_refused_in_one_line(repo, tmp_path):
    with pytest.raises(ionrepo.InputError, match=r"\A[^\n]*cut\.dat, row 2: [^\n]*\Z"):
        repo.reference_load(write_cut_file(tmp_path, "cut.dat"))


def test_a_file_that_is_named_and_lies_in_a_named_folder_is_loaded_once(repo, tmp_path):
    files = write_good_files(tmp_path)
    assert repo.reference_load(tmp_path, files[0])["file"].tolist() == list(GOOD_FILES)

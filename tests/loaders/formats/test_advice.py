"""Results are read for `match` too, which lacks most options of `upload`. Advice to use those must drop out."""

import inspect

import pytest

import ionrepo
from ionrepo.loaders.reading.discovery import UnknownColumnsError, discover
from ionrepo.loaders.store.watched import watched_files
from ionrepo.schema.runtime.messages import Wording, in_words, options_named
from support import command
from support.tables import MOUSE, spectrum, write

FOR_MATCH = Wording(offered=list(inspect.signature(ionrepo.Repository.match).parameters))
PLAIN_HEADERS = "with the plain format's headers (run, protein, peptide, charge, ion, intensity)"
UNKNOWN = "Sample\tSeq\tz\tFrag\tA\ns\tPEPTIDEK\t2\ty3\t5\n"
FASTA = ">sp|P1|ONE_MOUSE\nMKVLA\n"


def plain_table(intensity_header="intensity", intensity="100", further_header="note"):
    header = f"run\tprotein\tpeptide\tcharge\tion\t{intensity_header}\t{further_header}\n"
    return f"{header}r1\tP1\tPEPTIDEK\t2\ty3\t{intensity}\t12\n"


# A file's text, the option that an upload advises for it, and how the message ends without that advice.
REFUSED = {
    "unknown table": (UNKNOWN, "columns", f"save it {PLAIN_HEADERS}; if not, export the fragment-level results."),
    "missing column": (plain_table(intensity_header="A"), "columns", "Rename the columns that hold what it lacks."),
    "unread column": (plain_table(further_header="rt"), "columns", "('rt' to rt_min or rt_s) or remove them."),
    "AlphaDIA": ("sequence\tmods\tmod_sites\n", "columns", f"and upload the result {PLAIN_HEADERS}."),
    "DIA-Umpire": ("Peptide Key\tProteins\n", "columns", f"and upload that {PLAIN_HEADERS}."),
    "ambiguous number": (
        plain_table(intensity="1,234"),
        "decimal",
        "separator. A comma-separated file with decimal points and no thousands separators leaves no doubt.",
    ),
    "lost decimal mark": (plain_table(intensity="3.867.220"), "decimal", "Upload the tool's own file."),
    "FASTA": (FASTA, "fasta", "is a FASTA file, not search results."),
    "sample sheet": ("run\torganism\ttissue\nr1\tmouse\tliver\n", "samples", "is a sample sheet."),
}


@pytest.fixture(scope="module")
def one_run(loaded, tmp_path_factory):
    return loaded(write(tmp_path_factory.mktemp("advice") / "run.tsv", spectrum()), **MOUSE)


@pytest.mark.parametrize(("text", "option", "ending"), REFUSED.values(), ids=REFUSED)
def test_match_is_not_advised_an_option_that_it_lacks(one_run, tmp_path, text, option, ending):
    (tmp_path / "a.tsv").write_text(text)
    with pytest.raises(ionrepo.InputError) as refusal:
        one_run.match(tmp_path / "a.tsv")
    assert options_named(refusal.value.message) == {option}
    message = in_words(refusal.value.message, FOR_MATCH)
    assert f"`{option}" not in message
    assert message.endswith(ending)


def test_an_upload_is_advised_to_name_the_columns(one_run, tmp_path):
    (tmp_path / "a.tsv").write_text(UNKNOWN)
    with pytest.raises(UnknownColumnsError, match=r"for example with `columns={'intensity': 'Area'}`; if not"):
        one_run.upload(tmp_path / "a.tsv", **MOUSE)


def test_only_a_table_is_refused_for_unknown_columns(tmp_path):
    (tmp_path / "a.txt").write_text(FASTA)
    with pytest.raises(ionrepo.InputError, match="is a FASTA file") as refusal:
        discover([tmp_path / "a.txt"], tmp_path)
    assert not isinstance(refusal.value, UnknownColumnsError)


def test_a_warning_is_given_in_the_commands_words_and_stored_in_pythons(repo, tmp_path):
    (tmp_path / "a.tsv").write_text(plain_table(further_header="ms1_area"))
    upload = command.run("upload", tmp_path / "a.tsv", "--organism", "mouse", "--tissue", "liver", "--db", repo.url)
    assert "or read it with --column ms1_intensity=ms1_area)." in " ".join(upload.stderr.split())
    assert repo.runs()["warnings"][0][0] == (
        "These columns were ignored: 'ms1_area' (rename it to ms1_intensity, "
        "or read it with `columns={'ms1_intensity': 'ms1_area'}`)."
    )


def test_watch_shows_its_messages_in_the_commands_words_and_stores_them_in_pythons(repo, tmp_path):
    folder = tmp_path / "results"
    folder.mkdir()
    (folder / "unknown.tsv").write_text(UNKNOWN)
    (folder / "incomplete.tsv").write_text(plain_table(intensity_header="A"))
    options = ["--once", "--settle", 0, "--organism", "mouse", "--tissue", "liver", "--db", repo.url]

    watch = command.run("watch", folder, *options)
    shown = " ".join((watch.stdout + watch.stderr).split())
    assert shown.count("--column ") >= 2
    assert "`columns" not in shown
    with repo._session() as db:
        stored = list(watched_files(db, folder.resolve()).values())
    assert sorted(file.status for file in stored) == ["no result", "refused"]
    assert all("`columns=" in file.message and not options_named(file.message) for file in stored)

"""Pictures and HTML reports as files."""

import base64
import re
from xml.etree import ElementTree

import pytest

from support import command as cli
from support.tables import MOUSE, study, write

HOSTILE = "<img src=x onerror=alert(1)>$\\nope{$"
ROWS = study(runs=[f"{number}{HOSTILE}" for number in range(2)]).replace({"protein": {"P1": HOSTILE}})
PEPTIDE = ROWS["peptide"][0]


@pytest.fixture(scope="module")
def report_file(tmp_path_factory):
    return write(tmp_path_factory.mktemp("hostile") / "a.tsv", ROWS)


@pytest.fixture(scope="module")
def hostile(loaded, report_file):
    """A repository whose runs, experiment, instrument and one protein are named in HTML and in TeX."""
    return loaded(report_file, **MOUSE, instrument=HOSTILE, experiment=HOSTILE)


@pytest.mark.parametrize(
    ("method", "arguments", "options"),
    [
        ("ionmap", [HOSTILE], {"companions": 1}),
        ("abundance", [HOSTILE, "P2"], {}),
        ("stoichiometry", [HOSTILE, "P2"], {}),
        ("peptides", [HOSTILE], {}),
        ("peptides", ["P3"], {"splits": True}),
        ("spectrum", [PEPTIDE], {}),
        ("spectrum", [PEPTIDE], {"by": "experiment"}),
        ("qc", [], {}),
        ("qc", ["0*"], {}),
    ],
)
def test_a_page_stands_alone_and_text_stays_text(hostile, tmp_path, method, arguments, options):
    getattr(hostile, method)(*arguments, **options, output=tmp_path / "x.html")
    assert_stands_alone_with_text_as_text(tmp_path / "x.html")


def test_so_does_the_page_of_a_match(hostile, report_file, tmp_path):
    hostile.match(report_file, output=tmp_path / "x.html")
    assert_stands_alone_with_text_as_text(tmp_path / "x.html")


def assert_stands_alone_with_text_as_text(file):
    page = file.read_text(encoding="utf-8")
    assert page.count("<img") == 1
    assert "http" not in re.sub(r"http-equiv|base64,[^\"]+", "", page)
    picture = ElementTree.fromstring(base64.b64decode(re.search(r'base64,([^"]+)', page)[1]))
    assert len(list(picture.iterfind(".//{*}text"))) > 4
    assert not list(picture.iterfind(".//{*}img"))


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_the_command_draws_by_the_files_ending(hostile, tmp_path, ending, start):
    cli.run("ionmap", "P2", "-o", tmp_path / f"x.{ending}", "--db", hostile.url)
    assert (tmp_path / f"x.{ending}").read_bytes().startswith(start)

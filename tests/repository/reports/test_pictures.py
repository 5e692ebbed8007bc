import base64
import re
from xml.etree import ElementTree

import pytest

from support import command as cli
from support.tables import MOUSE, study, write

HOSTILE = "<img src=x onerror=alert(1)>$\\nope{$"


@pytest.fixture(scope="module")
def hostile(loaded, tmp_path_factory):
    rows = study(runs=[f"{n}{HOSTILE}" for n in range(2)]).replace({"protein": {"P1": HOSTILE}})
    file = write(tmp_path_factory.mktemp("hostile") / "a.tsv", rows)
    return loaded(file, **MOUSE, instrument=HOSTILE, experiment=HOSTILE), file, rows["peptide"][0]


@pytest.mark.parametrize(
    "ask",
    [
        lambda repo, _, __, output: repo.ionmap(HOSTILE, companions=1, output=output),
        lambda repo, _, __, output: repo.abundance(HOSTILE, "P2", output=output),
        lambda repo, _, __, output: repo.stoichiometry(HOSTILE, "P2", output=output),
        lambda repo, _, __, output: repo.peptides(HOSTILE, output=output),
        lambda repo, _, __, output: repo.peptides("P3", splits=True, output=output),
        lambda repo, _, peptide, output: repo.spectrum(peptide, output=output),
        lambda repo, _, peptide, output: repo.spectrum(peptide, by="experiment", output=output),
        lambda repo, file, _, output: repo.match(file, output=output),
        lambda repo, _, __, output: repo.qc(output=output),
        lambda repo, _, __, output: repo.qc("0*", output=output),
    ],
)
def test_a_page_stands_alone_and_text_stays_text(hostile, tmp_path, ask):
    ask(*hostile, tmp_path / "x.html")
    page = (tmp_path / "x.html").read_text()
    assert page.count("<img") == 1
    assert "http" not in re.sub(r"http-equiv|base64,[^\"]+", "", page)
    picture = ElementTree.fromstring(base64.b64decode(re.search(r'base64,([^"]+)', page)[1]))
    assert len(list(picture.iterfind(".//{*}text"))) > 4
    assert not list(picture.iterfind(".//{*}img"))


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_the_command_draws_by_the_files_ending(hostile, tmp_path, ending, start):
    cli.run("ionmap", "P2", "-o", tmp_path / f"x.{ending}", "--db", hostile[0].url)
    assert (tmp_path / f"x.{ending}").read_bytes().startswith(start)

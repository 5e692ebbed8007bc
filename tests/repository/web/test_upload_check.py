"""What the upload form learns before it sends its files."""

import gzip
import io
import zipfile

import pytest

from ionrepo.loaders.formats import plain
from ionrepo.web.routes.uploads import COLUMNS
from support.tables import MOUSE, study
from support.web import client_of

ROWS = study(n_proteins=1)
RENAMED = ROWS.rename(columns={"intensity": "Peak Area", "run": "Injection"})
TABLE = ROWS.to_csv(index=False).encode()


@pytest.fixture(scope="module")
def check(loaded, tmp_path_factory):
    with client_of(loaded(), tmp_path_factory.mktemp("check")) as client:

        def ask(*contents, sheet=None, **fields):
            files = [("files", (f"f{number}", content)) for number, content in enumerate(contents)]
            files += [("samples", ("s.csv", sheet))] if sheet else []
            return client.post("/api/v1/uploads/check", files=files, data=fields).json()

        yield ask


def zipped(**members):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return archive.getvalue()


def test_every_bad_field_is_named_at_once(check):
    bad = {"organism": "mouze", "tissue": "livr", "standard": "P1", "max_q": "5", "max_fpr": "x", "decimal": "dot"}
    bad |= {"prefix": "a\x07b", "condition": "a\x07b"}
    problems = check(TABLE, **bad)["problems"]
    assert problems.keys() == bad.keys()
    assert "liver" in problems["tissue"]
    assert "--" not in " ".join(problems.values())
    good = check(TABLE, **MOUSE, standard="P1=50", max_q="0.05")
    assert (good["problems"], good["doubts"], good["formats"]) == ({}, {}, {"f0": "table in the plain format"})


def test_organism_and_tissue_may_come_from_a_sheet(check):
    def faults(*contents, **fields):
        found = check(*contents, **fields)
        return list(found["problems"]), list(found["doubts"])

    sheet = b"run,organism,tissue\nr1,mouse,liver\n"
    assert faults(TABLE, organism="mouse") == faults(zipped(a=TABLE), organism="mouse") == (["tissue"], [])
    assert faults(TABLE, sheet) == faults(TABLE, sheet=sheet) == faults(zipped(a=TABLE, s=sheet)) == ([], [])
    assert faults(TABLE, replace="on") == ([], [])
    assert faults(zipped(a=TABLE, s=sheet)[:300]) == ([], ["organism", "tissue"])  # an excerpt does not tell
    assert faults(TABLE, sheet=b"run,organsim,tissue\nr1,mouse,liver\n") == (["samples"], [])
    assert check(TABLE, sheet=sheet + b"r2,mouse,livr\n")["doubts"]["samples"].startswith("s.csv, row 3")


def test_a_table_of_ones_own_offers_its_headers(check):
    text = RENAMED.to_csv(index=False, sep=";")
    parquet = RENAMED.to_parquet(index=False)
    excerpts = (text.encode()[:700] + text.encode()[-300:], parquet[:100] + parquet[600:])
    for content in (*excerpts, text.encode("utf-16"), gzip.compress(text.encode())):
        found = check(content, **MOUSE)
        assert found["headers"] == list(RENAMED.columns)
        assert found["doubts"]["columns"].endswith("which columns hold: run, intensity.")
        mapped = check(content, **MOUSE, column_run="Injection", column_intensity="Peak Area")
        assert (mapped["problems"], mapped["doubts"]) == ({}, {})
    wordy = [f"the column for {name.upper()}x of each ion" for name in ROWS.columns]
    for mark in "\t,;":  # under a title, and with more spaces than separators
        titled = "An export\n" + ROWS.set_axis(wordy, axis=1).to_csv(index=False, sep=mark)
        assert check(titled.encode())["headers"] == wordy
    assert set(COLUMNS) == set(plain.FORMAT.fields)
    assert tuple(COLUMNS)[:6] == plain.FORMAT.required

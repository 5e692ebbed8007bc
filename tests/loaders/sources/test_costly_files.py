"""Small files that would take much time or memory."""

import gzip
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

import ionrepo
from ionrepo.loaders.sources import limits
from ionrepo.loaders.sources.files import find_sources, one_source
from ionrepo.loaders.tables.opening import open_table


def batches(path):
    """Read all columns of a file, taking its longest row for the header."""
    table = open_table(one_source(path), path.parent, score=len)
    return list(table.batches(list(range(len(table.header)))))


def test_a_zips_directory_is_read_once(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for number in range(20):
            archive.writestr(f"ü\n{number:02}.tsv", str(number))
    opened = []
    open_zip = zipfile.ZipFile

    def open_and_note(path):
        opened.append(path)
        return open_zip(path)

    monkeypatch.setattr(zipfile, "ZipFile", open_and_note)
    sources = find_sources([tmp_path / "a.zip"], tmp_path)
    assert [int(source.head(9)) for source in sources] == list(range(20))
    assert len(opened) == 1
    assert sources[0].stem == "ü␊00"


@pytest.mark.parametrize("blank", [b"\n", b"\r\n", b",\n"])
def test_blank_lines_have_a_limit(tmp_path, blank):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"a,b\n1,2\n" + blank * (limits.BLANK_LINES + 1), 1))
    with pytest.raises(ionrepo.InputError, match=r"limit of .* blank lines"):
        batches(tmp_path / "a.gz")


def test_a_spreadsheets_million_blank_rows_are_read_in_pieces(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"a,b\n" + b",\n" * 2**20 + b"1,2\n")
    pieces = batches(tmp_path / "a.csv")
    assert max(len(piece.rows) for piece in pieces) <= 2**19
    assert pieces[-1].rows[-1] == 2**20 + 2
    assert pieces[-1].columns[1][-1].as_py() == "2"


@pytest.mark.parametrize("store_schema", [True, False])
def test_a_long_value_that_parquet_repeats(tmp_path, store_schema):
    values = pa.DictionaryArray.from_arrays([0] * 30_000, ["x" * 100_000])
    pyarrow.parquet.write_table(pa.table({"a": values}), tmp_path / "a.parquet", store_schema=store_schema)
    with pytest.raises(ionrepo.InputError, match="more than the limit"):
        batches(tmp_path / "a.parquet")


@pytest.mark.parametrize("far", ["AF1048576", "XFD1048576", "XFD5000"])
def test_a_stray_cell_far_from_the_table(tmp_path, far):
    book = openpyxl.Workbook()
    book.active.append(["a", "b"])
    book.active.append([1, 2])
    book.active[far].number_format = "0.0"  # formatting alone costs nothing
    book.save(tmp_path / "a.xlsx")
    assert batches(tmp_path / "a.xlsx")[0].rows.tolist() == [2]
    book.active[far] = " "
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ionrepo.InputError, match=r"reaches to row \d+ and column [A-Z]+.*stray cells"):
        batches(tmp_path / "a.xlsx")


def test_a_long_text_that_a_workbook_repeats(tmp_path):
    openpyxl.Workbook().save(tmp_path / "empty.xlsx")  # which never shares texts
    rows = "".join(f'<row r="{n}"><c r="A{n}" t="s"><v>1</v></c></row>' for n in range(1, 10_000))
    parts = {
        "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{rows}</sheetData></worksheet>",
        "xl/sharedStrings.xml": f"<sst><si><t>a</t></si><si><t>{'x' * 32_000}</t></si></sst>",
    }
    with zipfile.ZipFile(tmp_path / "empty.xlsx") as empty, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        members = {name: empty.read(name) for name in empty.namelist()} | parts
        for name, content in members.items():
            archive.writestr(name, content)
    with pytest.raises(ionrepo.InputError, match="more than the limit"):
        batches(tmp_path / "a.xlsx")

"""Files as people save them, damaged files, and the limits."""

import gzip
import io
import zipfile

import pandas as pd
import pytest

import ionrepo
from ionrepo.loaders.sources import limits
from support.tables import MOUSE, spectrum, write
from support.tools import tables

TABLES = tables()


def text(table, **options):
    return table.to_csv(**{"index": False, "sep": "\t", **options})


def commas(table):
    """Return the text with decimal commas, also within lists of numbers."""
    lists = [
        name for name in table if table[name].astype(str).str.fullmatch(r"[\d.;]+").all() and table[name].dtype == "str"
    ]
    return text(table.assign(**{name: table[name].str.replace(".", ",") for name in lists}), sep=";", decimal=",")


def workbook(table):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        pd.DataFrame({"note": ["see the next sheet"]}).to_excel(writer, sheet_name="About")
        table.to_excel(writer, sheet_name="Data", startrow=2, startcol=1, index=False)
    return buffer.getvalue()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


SAVED = {
    "byte-order mark": lambda table: text(table).encode("utf-8-sig"),
    "UTF-16": lambda table: text(table, lineterminator="\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda table: text(table).encode("utf-16-be"),
    "cp1252": lambda table: text(table.assign(Remarque="é 5°")).encode("cp1252"),
    "CR": lambda table: text(table, lineterminator="\r").encode(),
    "decimal commas": lambda table: commas(table).encode(),
    "upper case": lambda table: text(table.rename(columns=str.upper), sep=",").encode(),
    "R": lambda table: text(
        table.rename(columns=lambda name: name.replace(" ", ".").replace("/", ".")).reset_index(drop=True),
        index=True,
        index_label=False,
        quoting=2,
    ).encode(),
    "reordered, with an index": lambda table: text(table.iloc[:, ::-1], index=True).encode(),
    "title and empty rows": lambda table: ("Export, by hand\n\n" + text(table).replace("\n", "\n\n\t\t\n")).encode(),
    "stray quotes": lambda table: text(table.assign(note='"5 inch'), quoting=3).encode(),
    "xlsx": workbook,
    "zip": lambda table: zipped(
        {"a/b/one.csv": gzip.compress(text(table).encode()), "__MACOSX/a/._one.csv": b"\0\5", ".DS_Store": b"\0"}
    ),
}


@pytest.mark.parametrize("tool", TABLES)
def test_every_way_of_saving_gives_the_same_content(repo, tmp_path, tool):
    repo.upload(write(tmp_path / "one.tsv", TABLES[tool]), **MOUSE)
    for how, save in SAVED.items():
        (tmp_path / "one.dat").write_bytes(save(TABLES[tool]))
        assert repo.upload(tmp_path / "one.dat", **MOUSE)["status"].tolist() == ["unchanged"], how


def test_accents_survive_a_legacy_code_page(repo, tmp_path):
    (tmp_path / "a.csv").write_bytes(text(pd.DataFrame(spectrum("Müller 5 µg"))).encode("cp1252"))
    assert repo.upload(tmp_path / "a.csv", **MOUSE)["run"][0] == "Müller 5 µg"


@pytest.mark.parametrize(
    ("written", "separator", "mark", "value"),
    [("1,234", "\t", "comma", 1.234), ("1,234", "\t", "point", 1234), ("1.234", ";", "comma", 1234)],
)
def test_a_number_that_reads_two_ways_is_not_guessed(repo, tmp_path, written, separator, mark, value):
    path = write(tmp_path / "a.txt", spectrum(ions={"y3": written}), sep=separator)
    with pytest.raises(ionrepo.InputError, match=r"row 2, column 'intensity'.*`decimal='point'` or `decimal='comma'`"):
        repo.upload(path, **MOUSE)
    repo.upload(path, **MOUSE, decimal=mark)
    assert repo.sql("SELECT intensity FROM fragments").iloc[0, 0] == value


@pytest.mark.parametrize(("written", "time"), [("12,345", "1.5"), ("12.345", "1,5"), ("12 345,0", "1,5")])
def test_other_columns_settle_the_decimal_mark(repo, tmp_path, written, time):
    repo.upload(write(tmp_path / "a.tsv", spectrum(ions={"y3": written}, rt_min=time)), **MOUSE)
    assert repo.sql("SELECT fragment_sum, rt_min FROM precursors").values.tolist() == [[12345, 1.5]]


@pytest.mark.parametrize("gene", ["2-Sep", "Sep-02", "2024-03-01", "01.03.2024", "45537"])
def test_genes_turned_into_dates_are_left_out_with_a_warning(repo, tmp_path, gene):
    with pytest.warns(ionrepo.IonrepoWarning, match="gene names into dates"):
        repo.upload(write(tmp_path / "a.tsv", spectrum(gene=gene)), **MOUSE)
    assert repo.sql("SELECT genes FROM proteins")["genes"].isna().tolist() == [True]


WHOLE = text(TABLES["Spectronaut"]).encode()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WHOLE[:-40], r"row 9, column '.*': the row ends here"),
        (WHOLE[:-100] + b"\0" * 100, "row 8: the file is damaged"),
        (gzip.compress(WHOLE)[:-30], "damaged or cut short"),
        (zipped({"a.tsv": WHOLE})[:-30], "incomplete zip"),
        (zipped({"a.tsv": WHOLE})[:60] + b"xx" + zipped({"a.tsv": WHOLE})[62:], "a.tsv is damaged"),
        (TABLES["Spectronaut"].to_parquet()[:-30], "incomplete Parquet"),
        (b"SQLite format 3\0" + b"x" * 500, "damaged"),
        (b"", "is empty"),
        (bytes(range(256)), "not a table"),
        (
            WHOLE.replace(b"F.Charge", b"F.PeakArea\tF.Charge").replace(b"\ty", b"\t7\ty").replace(b"\tb", b"\t7\tb"),
            "twice",
        ),
        (zipped({"a.zip": zipped({"b.zip": zipped({"c.zip": zipped({"a.tsv": WHOLE})})})}), "nested deeper"),
        (WHOLE + b"x" * (limits.LINE_BYTES + 1), "line over the limit"),
        (WHOLE.replace(b"VVYAEEDR", b"A" * 251), "limit of 250 residues"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named_and_nothing_is_stored(repo, tmp_path, content, message):
    (tmp_path / "bad.dat").write_bytes(content)
    with pytest.raises(ionrepo.InputError, match=rf"bad\.dat.*{message}"):
        repo.upload(tmp_path / "bad.dat", **MOUSE)
    assert repo.runs().empty


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a.tsv": data})])
def test_unpacking_stops_at_the_limit(repo, tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "COMPRESSION_RATIO_FROM_BYTES", 2**20)
    (tmp_path / "big").write_bytes(pack(WHOLE + b"\n" * 2**23))
    with pytest.raises(ionrepo.InputError, match="unpacks to more than the limit"):
        repo.upload(tmp_path / "big", **MOUSE)


def test_too_many_members_are_refused(repo, tmp_path):
    (tmp_path / "many.zip").write_bytes(zipped(dict.fromkeys(map(str, range(limits.ARCHIVE_MEMBERS + 1)), b"")))
    with pytest.raises(ionrepo.InputError, match="more than the limit of 20000 files"):
        repo.upload(tmp_path / "many.zip", **MOUSE)


def test_an_archives_paths_are_never_written(repo, tmp_path, monkeypatch):
    scratch = tmp_path / "deep" / "scratch"
    scratch.mkdir(parents=True)
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    parquet = TABLES["Spectronaut"].to_parquet()  # which has to be unpacked to be read
    (tmp_path / "a.zip").write_bytes(zipped({"../../out.parquet": parquet, str(tmp_path / "abs.parquet"): parquet}))
    assert len(repo.upload(tmp_path / "a.zip", **MOUSE)) == 1
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["a.zip"]


def test_text_that_looks_the_same_is_the_same(repo, tmp_path):
    rows = spectrum("caf\u00e9 1") + spectrum("cafe\u0301\u00a01", peptide="SAMPLER")
    assert repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)["run"].tolist() == ["caf\u00e9 1"]


def test_a_stray_byte_leaves_the_text_around_it_and_is_reported(repo, tmp_path):
    path = write(tmp_path / "a.tsv", spectrum("\u809d") + spectrum("X", peptide="SAMPLER"))
    path.write_bytes(path.read_bytes().replace(b"X", b"\xb5g"))
    with pytest.warns(ionrepo.IonrepoWarning, match="not UTF-8"):
        assert set(repo.upload(path, **MOUSE)["run"]) == {"\u809d", "\u00b5g"}


def test_run_names_that_look_alike_are_reported(repo, tmp_path):
    with pytest.warns(ionrepo.IonrepoWarning, match="look alike.*'Run1', 'run1'"):
        repo.upload(write(tmp_path / "a.tsv", spectrum("run1") + spectrum("Run1", peptide="SAMPLER")), **MOUSE)


def test_an_unknown_skyline_ion_is_refused_rather_than_summed(repo, tmp_path):
    table = TABLES["Skyline"].copy()
    table.loc[table.index[0], "Fragment Ion"] = "precursor."
    with pytest.raises(ionrepo.InputError, match="row 2, column 'Fragment Ion'"):
        repo.upload(write(tmp_path / "a.tsv", table), **MOUSE)


def test_a_date_that_a_spreadsheet_left_as_a_number(repo, tmp_path):
    sheet = write(tmp_path / "sheet.csv", [{"run": "r1", **MOUSE, "acquisition date": 45376.5}])
    repo.upload(write(tmp_path / "a.tsv", spectrum()), samples=sheet)
    assert str(repo.runs()["acquired_at"][0]) == "2024-03-25 12:00:00"

"""What spreadsheets and other locales do to numbers, names, dates and headers."""

from datetime import datetime

import openpyxl
import pandas as pd
import pytest

import ionrepo
from ionrepo.loaders.metadata import sheets
from ionrepo.loaders.metadata.dates import parse_dates
from ionrepo.loaders.reading.discovery import discover
from ionrepo.loaders.sources.files import find_sources, one_source
from ionrepo.loaders.tables.base import header_scorer, known_headers
from ionrepo.loaders.tables.cells import read_cells
from ionrepo.loaders.tables.opening import open_table
from support.tables import MOUSE, spectrum, write
from support.tools import tables

FIELDS = {"run": ("run",), "x": ("x",), "condition": ("condition",)}
RESULTS = pd.DataFrame(spectrum())


def save(path, rows, *, merged=(), corner=(1, 1)):
    if path.suffix != ".xlsx":
        pd.DataFrame(rows).to_csv(path, sep="\t" if path.suffix == ".tsv" else ",", header=False, index=False)
        return path
    book = openpyxl.Workbook()
    for down, row in enumerate(rows):
        for across, value in enumerate(row):
            book.active.cell(corner[0] + down, corner[1] + across, value)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def cells_of(path, mark=None):
    table = open_table(one_source(path), path.parent, header_scorer(known_headers(FIELDS)))
    (cells,) = read_cells(table, FIELDS, mark)
    return cells


def column(path, values, other="a", mark=None):
    """Return the cells of a saved table with these values under `x`, and `other` beside each."""
    return cells_of(save(path, [("run", "x"), *((other, value) for value in values)]), mark)


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_missing_numbers_in_other_languages(tmp_path, name):
    errors = ["#NV", "#DIV/0!", "#N/A", "#WERT!", "#¡VALOR!", "#¿NOMBRE?", "#Н/Д", "#ДЕЛ/0!", "#N/B", "#NAME?"]  # noqa: RUF001
    words = ["n. def.", "Non Numérique", "NeuN", "NaN (Niet-een-getal)", "не число", "非数字", "-nan(ind)", "Err:502"]
    cells = column(tmp_path / name, [1.217, *errors, *words])
    assert pd.Series(cells.number("x")).dropna().to_dict() == {0: 1.217}
    assert column(tmp_path / name, ["#1", *errors]).text("x").drop_null().to_pylist() == ["#1"]
    for wrong in ("#####", "high", "1.2.3"):
        with pytest.raises(ionrepo.InputError, match=r"row 3.*is not a number"):
            column(tmp_path / name, [1, wrong]).number("x")


def test_true_and_false_in_other_languages(tmp_path):
    words = "VERO FALSO WAAR ONWAAR VERDADEIRO FALSO SANT FALSKT PRAWDA FAŁSZ ИСТИНА ЛОЖЬ DOĞRU YANLIŞ ΑΛΗΘΕΣ ΨΕΥΔΕΣ"
    assert column(tmp_path / "a.csv", words.split()).flag("x").tolist() == [True, False] * 8
    with pytest.raises(ionrepo.InputError, match="neither true nor false"):
        column(tmp_path / "a.csv", ["maybe"]).flag("x")


@pytest.mark.parametrize(
    ("name", "written", "other", "mark", "read"),
    [
        ("a.tsv", "1.217", "a", None, "two ways.*`decimal="),
        ("a.tsv", "1.217", "a", ".", 1.217),
        ("a.tsv", "1.217", "a", ",", 1217),
        ("a.tsv", "1.217", "0.001", None, 1.217),
        ("a.tsv", "1.217", "0,001", None, 1217),
        ("a.csv", "1.217", "a", None, 1.217),
        ("a.tsv", "3.867.220.154", "a", None, "lost its decimal mark"),
        ("a.tsv", "3.867.220.154", "0.001", None, "lost its decimal mark"),
        ("a.tsv", "3.867.220.154", "a", ".", "lost its decimal mark"),
        ("a.tsv", "3,867,220,154", "0,001", None, "lost its decimal mark"),
        ("a.tsv", "3.867.220", "0,001", None, 3867220),
        ("a.tsv", "3.867.220", "a", ",", 3867220),
        ("a.tsv", "3,867,220", "0.001", None, 3867220),
        ("a.xlsx", 1.217, "0,001", ",", 1.217),
    ],
)
def test_points_that_may_group_thousands(tmp_path, name, written, other, mark, read):
    cells = column(tmp_path / name, [written, "n. def."], other, mark)
    if isinstance(read, str):
        with pytest.raises(ionrepo.InputError, match=read):
            cells.number("x")
    else:
        assert cells.number("x")[0] == read


def test_a_point_that_also_groups_thousands_proves_nothing(tmp_path):
    rows = [("run", "x", "q", "mz"), ("a", "1.217", "0.001", "3.867.220.154")]
    with pytest.raises(ionrepo.InputError, match="two ways"):
        cells_of(save(tmp_path / "a.tsv", rows)).number("x")


def test_long_numbers_as_names(tmp_path):
    assert column(tmp_path / "a.xlsx", [202403250011, 1.5]).name("x").to_pylist() == ["202403250011", "1.5"]
    for name, rounded in [("a.csv", "2.02403E+11"), ("a.tsv", "2,02403E+11"), ("a.xlsx", 20240325001122334)]:
        for neighbour in (7, "r1"):
            with pytest.raises(ionrepo.InputError, match=r"row 3.*spreadsheet has rounded"):
                column(tmp_path / name, [neighbour, rounded]).name("x")
    doses = cells_of(save(tmp_path / "a.csv", [("run", "condition"), ("CD4+", "2.5E+05")]))
    assert (doses.name("run").to_pylist(), doses.name("condition").to_pylist()) == (["CD4+"], ["2.5E+05"])
    with pytest.raises(ionrepo.InputError, match="spreadsheet has rounded"):
        sheets.read_sheet_file(save(tmp_path / "s.csv", [("run", "tissue"), ("2.02403E+11", "liver")]), tmp_path)


@pytest.mark.parametrize(("corner", "merged"), [((1, 1), "B2:B3"), ((3, 3), "D4:D5")])
def test_a_merged_cell_speaks_for_all_its_rows(tmp_path, corner, merged):
    rows = [("run", "organism"), ("a", "human"), ("b", None), ("c", None)]
    sheet = sheets.read_sheet_file(save(tmp_path / "s.xlsx", rows, merged=[merged], corner=corner), tmp_path)
    assert [row.metadata.organism for row in sheet] == ["human", "human", None]
    assert sheet[0].place.endswith(f"row {corner[0] + 1}")


def book(path, hidden=(), **sheets):
    with pd.ExcelWriter(path) as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, index=False)
            writer.sheets[name].sheet_state = "hidden" if name in hidden else "visible"
    return [path]


def test_the_sheet_of_a_workbook_is_not_chosen_silently(tmp_path):
    path = tmp_path / "a.xlsx"
    richer = tables()["Spectronaut"]
    with pytest.raises(ionrepo.InputError, match=r"several sheets.*\(one, two\)"):
        discover(book(path, one=RESULTS, two=richer), tmp_path)
    (result,) = discover(book(path, hidden=["two"], one=RESULTS, two=richer), tmp_path).results
    assert result.format.software == "plain"
    (result,) = discover(book(path, one=RESULTS, runs=pd.DataFrame([{"run": "r1", **MOUSE}])), tmp_path).results
    assert "'one' was read, and not 'runs'" in result.table.warnings[0]
    assert sheets.read_sheet_file(path, tmp_path)[0].metadata.organism == MOUSE["organism"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("organsim", "organism"),
        ("Orgnaisim", "organism"),
        ("Organism name", "organism"),
        ("speceis", "species"),
        ("tisue", "tissue"),
        ("Tissue type", "tissue"),
        ("characteristics[organsim part]", "characteristics[organism part]"),
        ("conditon", "condition"),
        ("Fractions", "fraction"),
        ("instrumnet", "instrument"),
        ("dtae", "date"),
    ],
)
def test_a_misspelled_header_is_refused(tmp_path, typed, meant):
    with pytest.raises(ionrepo.InputError) as refusal:
        sheets.read_sheet_file(save(tmp_path / "s.csv", [("run", typed), ("r1", "x")]), tmp_path)
    assert f"{typed!r}, did you mean {meant!r}" in str(refusal.value)


def test_further_columns_are_no_misspellings(tmp_path):
    further = "Diet,label,data,rate,issue,reaction,function,specimen,experimenter,sample type,sampler,tissue mg,host organism,organoid,condition 2,ID,name,type,source,comment,organization,time"
    header = ["run", *further.split(",")]
    (row,) = sheets.read_sheet_file(save(tmp_path / "s.csv", [header, ["x"] * len(header)]), tmp_path)
    assert list(row.metadata.attributes) == header[1:]


def test_a_misspelled_sheet_in_a_folder_is_not_passed_over(repo, tmp_path):
    write(tmp_path / "a.tsv", spectrum())
    save(tmp_path / "s.csv", [("run", "organsim", "tisue"), ("r1", "human", "lung")])
    with pytest.raises(ionrepo.InputError, match=r"did you mean 'organism'.*did you mean 'tissue'"):
        repo.upload(tmp_path, **MOUSE)


@pytest.mark.parametrize(
    "text", ["24-04-02", "24/04/02", "24.04.02", "24-04-02 13:30", "01 04 2024", "Mon 01/04/2024", "240402 13:30"]
)
def test_an_ambiguous_date_is_refused(text):
    with pytest.raises(ionrepo.InputError, match="ambiguous"):
        parse_dates(pd.Series([text]), "s.csv", "date")


@pytest.mark.parametrize(
    "texts",
    [
        ["2024-04-02"],
        ["2.4.2024"],
        ["2-Apr-24"],
        ["20240402"],
        ["4/2/24", "3/25/24"],
        ["2/4/24", "25/3/99"],
        ["2024/4/2 0:00"],
    ],
)
def test_dates_that_can_be_read_in_one_way(texts):
    assert parse_dates(pd.Series(texts), "s.csv", "date")[0] == datetime(2024, 4, 2)


def test_patterns_in_folder_names(tmp_path):
    for name in ("Mes[1]/report.tsv", "Mes2/deep/report.tsv", "Mes1/report.tsv", "Mes1/~$report.tsv", "x/report.tsv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("x")

    def folders(pattern):
        return [source.path.parent.name for source in find_sources([tmp_path / pattern], tmp_path)]

    assert folders("Mes*/report.tsv") == folders("Mes*/*.tsv") == ["Mes1", "Mes[1]"]
    assert folders("Mes*/**/report.tsv") == folders("Mes*/**") == ["Mes1", "deep", "Mes[1]"]
    assert folders("Mes[1]/report.tsv") == folders("Mes[1]/*") == folders("M?s[1]/rep**") == ["Mes[1]"]
    with pytest.raises(ionrepo.InputError, match="does not exist"):
        folders("No*/report.tsv")


def test_control_characters_are_never_stored(repo, tmp_path):
    for name in ("a\nb", "a\x1bb", "a\u2028b"):
        with pytest.raises(ionrepo.InputError, match=r"row 2, column 'run'.*control character"):
            repo.upload(write(tmp_path / "a.csv", spectrum(name)), **MOUSE)
    report = write(tmp_path / "a.csv", spectrum(gene="A\x07b"))
    for option in ("prefix", "experiment", "condition"):
        with pytest.raises(ionrepo.InputError, match=f"The {option} .*control character"):
            repo.upload(report, **MOUSE, **{option: "a\tb"})
    sheet = save(tmp_path / "s.xlsx", [("run", "condition", "my\nnote"), ("r1", "high\nfat", "a\nb")])
    repo.upload(report, **MOUSE, samples=sheet)
    assert repo.runs()[["condition", "attributes"]].values.tolist() == [["high fat", {"my note": "a b"}]]
    assert repo.sql("SELECT genes FROM proteins").iloc[0, 0] == "A␇b"
    with pytest.raises(ionrepo.InputError, match="control character"):
        repo.edit("r1", attributes={"a": "\0"})

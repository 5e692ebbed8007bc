"""An edit changes the field that the user means, and tells only what really changed."""

from datetime import datetime

import psycopg
import pytest

import ionrepo
from ionrepo.loaders.editing import edit_runs
from ionrepo.loaders.metadata.terms import Metadata
from ionrepo.schema.runtime.messages import Wording, in_words
from support.tables import MOUSE, study, write


@pytest.fixture
def fed_mice(repo, tmp_path):
    """The runs r1 and r2, with the condition "fed" and the further columns `sex` and `file`."""
    described = {**MOUSE, "condition": "fed", "sex": "f", "file": "a.raw"}
    sheet = write(tmp_path / "sheet.tsv", [{"run": run, **described} for run in ("r1", "r2")])
    repo.upload(write(tmp_path / "a.tsv", study(runs=["r1", "r2"], n_proteins=2)), samples=sheet)
    return repo


def changes_by_run(edited):
    return dict(zip(edited["run"], edited["changes"], strict=True))


def test_a_further_column_that_names_a_field_changes_that_field(fed_mice):
    attributes = {"Date": "2024-01-05", "condition": " fasted ", "Species": "rat", "lab": "Core", "batch": "7"}
    edited = fed_mice.edit("r1", attributes=attributes, clear="sex")
    assert changes_by_run(edited) == {
        "r1": "organism: Rattus norvegicus; laboratory: Core; condition: fasted; date: 2024-01-05; batch: 7; sex: empty"
    }
    runs = fed_mice.runs().set_index("run")
    assert runs.loc["r1", ["taxon_id", "laboratory", "condition"]].tolist() == [10116, "Core", "fasted"]
    assert runs.loc["r1", "acquired_at"] == datetime(2024, 1, 5)
    assert runs.loc["r1", "attributes"] == {"batch": "7", "file": "a.raw"}
    assert runs.loc["r2", "condition"] == "fed"
    assert edited.columns.tolist() == [*fed_mice.runs().columns, "design", "changes"]


def test_such_a_column_is_checked_as_in_a_sheet(fed_mice):
    before = fed_mice.runs()
    for options, message in [
        ({"attributes": {"date": "01/04/2024"}}, "Column 'date': '01/04/2024' is ambiguous"),
        ({"attributes": {"acquired_at": "soon"}}, "'soon' is not a date"),
        ({"attributes": {"organism part": "livre"}}, "Did you mean 'liver'"),
        ({"attributes": {"condition": "x" * 5000}}, "The condition must have from 1 to"),
        ({"attributes": {"condition": "a"}, "condition": "b"}, "'condition' stands for a field that is given another"),
        ({"attributes": {"lab": "a", "laboratory": "b"}}, "'laboratory' stands for a field that is given another"),
        ({"attributes": {"run name": "r9"}}, "a run's name, which cannot be changed"),
    ]:
        with pytest.raises(ionrepo.InputError, match=message):
            fed_mice.edit("r1", **options)
    assert changes_by_run(fed_mice.edit("r1", attributes={"condition": "NA", "date": ""})) == {"r1": ""}
    assert fed_mice.runs().equals(before)


def test_a_stored_further_column_that_is_named_like_a_field_can_be_changed(fed_mice):
    assert changes_by_run(fed_mice.edit("r1", attributes={"file": "b.raw"})) == {"r1": "file (further column): b.raw"}


def test_only_real_changes_are_told(fed_mice, tmp_path):
    fed_mice.edit("r1", condition="fasted")
    edited = fed_mice.edit("r*", condition="fasted", organism=10090, tissue="LIVER", clear="instrument")
    assert changes_by_run(edited) == {"r1": "", "r2": "condition: fasted"}
    edited = fed_mice.edit("r2", tissue="unknown", attributes={"date": "25/03/2024 13:30"}, clear="condition")
    assert changes_by_run(edited) == {"r2": "tissue: unknown; condition: empty; date: 2024-03-25 13:30"}

    untouched = write(tmp_path / "blank.csv", {"run": ["r1", "r2"], "tissue": None, "acquisition date": None})
    assert changes_by_run(fed_mice.edit(samples=untouched)) == {"r1": "", "r2": ""}
    one_row = write(tmp_path / "one.csv", [{"run": "r2.raw", "sample": "S", "sex": "f"}])
    assert changes_by_run(fed_mice.edit(samples=one_row)) == {"r2": "sample: S"}


def test_the_changes_are_returned_by_run_and_field(fed_mice):
    fed_mice.edit("r1", condition="fasted", clear="sex")
    first, second = fed_mice.runs()["run_id"].tolist()
    with psycopg.connect(fed_mice.url, options="-c search_path=ionrepo_store") as db:
        changes = edit_runs(db, [first, second], Metadata(condition="fasted"), [], ["sex"], lambda *_: None, "ann")
    assert changes == {first: {}, second: {"condition": "fasted", "sex": None}}


def test_a_sheets_date_counts_over_a_further_column(fed_mice, tmp_path):
    sheet = write(tmp_path / "dates.csv", {"run": ["r1", "r2"], "date": ["2024-03-25", None]})
    with pytest.warns(ionrepo.IonrepoWarning, match="another date than `attributes`, the sheet counts"):
        edited = fed_mice.edit(samples=sheet, attributes={"date": "2024-01-05"})
    assert changes_by_run(edited) == {"r1": "date: 2024-03-25", "r2": "date: 2024-01-05"}


def test_an_option_is_advised_for_an_unknown_term_only_where_there_is_one(fed_mice, tmp_path):
    sheet = write(tmp_path / "typo.csv", [{"run": "r1", "tissue": "tumour margin"}])
    with pytest.raises(
        ionrepo.InputError, match=r"row 2: Unknown tissue.* Or give `tissue` for such runs\.$"
    ) as refusal:
        fed_mice.edit(samples=sheet)
    without_options = in_words(refusal.value.message, Wording(offered=["samples"]))
    assert "Unknown tissue 'tumour margin'" in without_options
    assert "Or give" not in without_options

"""Which study a run joins, and moving, merging and renaming."""

import pytest

import ionrepo
from ionrepo.loaders.study_choice import choosing
from ionrepo.schema.connection.session import connect
from support import command
from support.tables import MOUSE, spectrum, write


@pytest.fixture
def report(tmp_path):
    """Writes a result file with these runs."""

    def write_report(name, *runs):
        file = tmp_path / name
        file.parent.mkdir(parents=True, exist_ok=True)
        return write(file, [row for run in runs for row in spectrum(run, ions={"y3": 1 + sum(run.encode())})])

    return write_report


def upload(repo, *paths, **options):
    return repo.upload(*paths, jobs=1, **MOUSE, **options)


def runs_by_study(repo):
    return repo.runs().groupby("study")["run"].agg(" ".join).to_dict()


def test_a_study_is_named_by_option_experiment_sheet_or_upload(repo, report, tmp_path):
    sheet = write(tmp_path / "PXD1.sdrf.tsv", {"run": ["a", "b", "c"], "condition": "x"})
    upload(repo, report("a.tsv", "a"), study="named", experiment="first", samples=sheet)
    upload(repo, report("b.tsv", "b"), experiment="second", samples=sheet)
    upload(repo, report("c.tsv", "c"), samples=write(tmp_path / "PXD2.sdrf.tsv", {"run": ["c"], "condition": "x"}))
    upload(repo, report("together/d.tsv", "d"), report("together/e.tsv", "e"))
    upload(repo, report("f.tsv", "f"))
    assert runs_by_study(repo) == {"named": "a", "second": "b", "PXD2": "c", "together": "d e", "f": "f"}
    assert repo.runs()["experiment"].tolist() == ["first", "second", "c", "d", "e", "f"]


def test_a_sheets_columns_name_several_studies(repo, report, tmp_path):
    sheet = write(tmp_path / "sheet.tsv", {"run": ["a", "b", "c"], "study": ["one", "one", "two"]})
    upload(repo, report("runs.tsv", "a", "b", "c"), samples=sheet)
    assert runs_by_study(repo) == {"one": "a b", "two": "c"}


def test_a_made_up_name_never_leads_to_a_stored_study(repo, report, tmp_path):
    upload(repo, report("ann/liver/report.tsv", "a"))
    with pytest.warns(ionrepo.IonrepoWarning, match=r"There is a study 'liver' already.*'liver \(2\)'"):
        upload(repo, report("bob/liver/report.tsv", "b"))
    for run in ("c", "d"):  # one sheet, written over
        upload(repo, report(f"{run}.tsv", run), samples=write(tmp_path / "plan.tsv", {"run": [run], "sample": "S1"}))
    assert runs_by_study(repo) == {"liver": "a", "liver (2)": "b", "plan": "c", "plan (2)": "d"}


def test_a_blank_on_two_sheets_does_not_join_their_studies(repo, report, tmp_path):
    first = write(tmp_path / "ann.tsv", {"run": ["a1", "a2", "blank"], "sample": ["S1", "S2", ""]})
    second = write(tmp_path / "bob.tsv", {"run": ["b1", "b2", "blank"], "sample": ["S1", "S2", ""]})
    upload(repo, report("a.tsv", "a1", "a2", "blank"), samples=first)
    with pytest.warns(ionrepo.IonrepoWarning, match="names blank of the study 'ann', but too few"):
        upload(repo, report("b.tsv", "b1", "b2"), samples=second)
    assert runs_by_study(repo) == {"ann": "a1 a2 blank", "bob": "b1 b2"}


def test_names_of_studies_that_differ_in_capitals_are_warned_of(repo, report):
    upload(repo, report("a.tsv", "a"), study="fasting")
    with pytest.warns(ionrepo.IonrepoWarning, match="'Fasting' and 'fasting' are two studies"):
        upload(repo, report("b.tsv", "b"), study="Fasting")


def test_two_uploads_at_once_make_up_different_names(repo):
    with connect(repo.url) as one, connect(repo.url) as other, choosing(one) as first, choosing(other) as second:
        assert [chooser.new(["liver"], "upload").name for chooser in (first, second)] == ["liver", "liver (2)"]


def test_later_runs_join_by_their_folder_their_company_or_their_sheet(repo, report, tmp_path):
    upload(repo, report("folder/a.tsv", "a").parent)
    (tmp_path / "folder/a.tsv").unlink()
    upload(repo, report("folder/b.tsv", "b").parent)
    upload(repo, report("c.tsv", "c"))
    upload(repo, report("c.tsv", "c"), report("d.tsv", "d"))
    upload(repo, report("e.tsv", "e"), samples=write(tmp_path / "monday.tsv", {"run": ["e"], "sample": "S"}))
    upload(
        repo, report("f.tsv", "f", "blank"), samples=write(tmp_path / "friday.tsv", {"run": ["e", "f"], "sample": "S"})
    )
    assert runs_by_study(repo) == {"folder": "a b", "c": "c d", "monday": "blank e f"}
    assert repo.samples(study="monday").set_index("sample")["n_injections"].to_dict() == {"S": 2, "blank": 1}


def test_watched_files_of_one_run_each_make_a_study(repo, report, tmp_path):
    for name, *runs in (("qc/1.tsv", "a"), ("qc/2.tsv", "b"), ("qc/whole.tsv", "c", "d")):
        report(f"share/{name}", *runs)
        repo.watch(tmp_path / "share", reports=tmp_path / "reports", once=True, settle=0, jobs=1, **MOUSE)
    report("share/late.tsv", "e")
    repo.watch(tmp_path / "share", reports=tmp_path / "reports", once=True, settle=0, jobs=1, study="whole", **MOUSE)
    assert runs_by_study(repo) == {"qc": "a b", "whole": "c d e"}


def test_a_replaced_run_stays_in_its_study(repo, report, tmp_path):
    upload(repo, report("runs.tsv", "a", "b"), study="mine")
    upload(repo, write(tmp_path / "again.tsv", spectrum("a", ions={"y3": 7})), replace=True)
    assert runs_by_study(repo) == {"mine": "a b"}
    with pytest.raises(ionrepo.ConflictError, match="differs in: study"):
        upload(repo, tmp_path / "again.tsv", study="other")


def test_a_new_experiment_moves_a_run_unless_its_study_was_named(repo, report):
    upload(repo, report("one.tsv", "a", "b"), experiment="first")
    upload(repo, report("two.tsv", "c", "d"), study="named")
    repo.edit(["a", "c"], experiment="second")
    assert runs_by_study(repo) == {"first": "b", "second": "a", "named": "c d"}


def test_runs_are_moved_and_an_empty_study_goes(repo, report):
    upload(repo, report("one.tsv", "a", "b"))
    assert repo.edit("a", study="new")[["changes", "design"]].values.tolist() == [
        ["study: new", "1 sample, no conditions"]
    ]
    repo.edit("b", study="new")
    assert repo.studies()[["study", "n_runs", "n_samples"]].values.tolist() == [["new", 2, 2]]
    assert len(repo.remove(study="new")) == 2
    assert repo.sql("SELECT count(*) FROM ionrepo_store.study").iloc[0, 0] == 0


def test_a_sheet_that_corrects_only_dates_or_parts_gathers_nothing(repo, report, tmp_path):
    upload(repo, report("one.tsv", "a", "b"))
    upload(repo, report("two.tsv", "c", "d"))
    repo.edit(samples=write(tmp_path / "dates.tsv", {"run": list("abcd"), "date": "2024-01-05"}))
    repo.edit(samples=write(tmp_path / "parts.tsv", {"run": list("ac"), "condition": "x"}))
    assert runs_by_study(repo) == {"one": "a b", "two": "c d"}


def test_former_names_lead_to_a_renamed_or_merged_study(repo, report):
    for run in "abc":
        upload(repo, report(f"{run}.tsv", run), study=f"study {run}")
    assert command.ask("study", "rename", "study a", "liver", "--db", repo.url)[0]["study"] == "liver"
    with pytest.raises(ionrepo.ConflictError, match="There is a study 'liver' already"):
        repo.rename_study("study b", "liver")
    (merged,) = command.ask("study", "merge", "study *", "--into", "liver", "--db", repo.url)
    assert (merged["study"], merged["n_runs"]) == ("liver", 3)
    with pytest.warns(ionrepo.IonrepoWarning, match="'study a' is now called 'liver'"):
        upload(repo, report("d.tsv", "d"), study="study a")
    upload(repo, report("e.tsv", "e"), experiment="study c")
    assert runs_by_study(repo) == {"liver": "a b c d e"}


def test_studies_whose_fractions_would_clash_are_not_merged(repo, report, tmp_path):
    for name in ("a", "b"):
        sheet = write(tmp_path / f"{name}.csv", {"run": [f"{name}1", f"{name}2"], "sample": "S", "fraction": [1, 2]})
        upload(repo, report(f"{name}.tsv", f"{name}1", f"{name}2"), samples=sheet)
    with pytest.raises(ionrepo.InputError, match="a1, b1 are all fraction 1 of one sample"):
        repo.merge_studies("a", "b")
    assert runs_by_study(repo) == {"a": "a1 a2", "b": "b1 b2"}


def test_a_sample_keeps_its_number_as_its_study_grows(repo, report):
    upload(repo, report("b.tsv", "b"), study="mine")
    before = repo.samples()["sample_id"][0]
    upload(repo, report("a.tsv", "a"), study="mine")
    assert repo.samples().set_index("sample")["sample_id"]["b"] == before

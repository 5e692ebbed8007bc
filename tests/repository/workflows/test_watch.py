"""Results that arrive by themselves."""

import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import ionrepo
from ionrepo.database.location import Location
from ionrepo.loaders.store.watched import watched_files
from support import command
from support.tables import MOUSE, plgs_row, study, write
from support.web import wait_for


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "results").mkdir()
    return tmp_path / "results"


def once(repo, folder, **options):
    """Watch until no file is left. Return each run, or each file that gave none, with its status."""
    if "samples" not in options:
        options = MOUSE | options
    table = repo.watch(folder, once=True, settle=0, **options)
    names = table["run"].fillna(table["file"].map(os.path.basename))
    return sorted(zip(names, table["status"], strict=True))


def logging_to(file):
    """Return a shell command that adds a line to the file, with the run, its status and the reasons."""
    script = "import os, sys; print(*(os.environ['IONREPO_' + n] for n in sys.argv[2:]), file=open(sys.argv[1], 'a'))"
    return f'"{sys.executable}" -c "{script}" "{file}" RUN STATUS REASONS'


def poor_run(folder, name):
    """Its log has too low a resolution, for which QC warns."""
    (folder / f"{name}_IA_Log.txt").write_text("Resolution = 8000\r\nPrecursor MHPlus Window PPM = 12.5 (set)\n")
    return write(folder / f"{name}_IA_final_fragment.csv", [plgs_row(ion=("y", 3, "None", 1, 60))])


def test_each_file_is_dealt_with_once_also_across_restarts(repo, folder, tmp_path):
    (folder / "day 2").mkdir()
    write(folder / "day 2" / "good.tsv", study(runs=["a", "b"]))
    write(folder / "bad.tsv", study(runs=["c"]).assign(charge="two"))
    (folder / "notes.txt").write_text("The column was changed.")
    (folder / "a.raw").write_bytes(bytes(100))
    poor_run(folder, "$(touch x); poor")
    hook = {"on_warning": logging_to(tmp_path / "log")}
    assert once(repo, folder, **hook) == [
        ("$(touch x); poor", "warn"),
        ("a", "pass"),
        ("b", "pass"),
        ("bad.tsv", "refused"),
        ("notes.txt", "no result"),
    ]
    assert len(list((folder / "qc").glob("*.qc.html"))) == 3
    assert "Verdict: pass" in (folder / "qc" / "a.qc.html").read_text()
    repo.remove("a")
    (folder / "bad.tsv").touch()
    with ionrepo.connect(repo.url) as restarted:
        assert once(restarted, folder, **hook) == []
    (line,) = (tmp_path / "log").read_text().splitlines()
    assert line.startswith("$(touch x); poor warn") and "resolution" in line
    write(folder / "bad.tsv", study(runs=["c"]))
    assert once(repo, folder) == [("c", "pass")]


def test_a_file_waits_until_it_has_stopped_changing_and_holds_up_no_other(repo, folder):
    text = study(runs=["slow"]).to_csv(index=False).encode()
    stop = threading.Event()
    events = []
    with (
        ionrepo.connect(repo.url) as watcher,
        ThreadPoolExecutor() as pool,
        (folder / "slow.csv").open("wb", 0) as slow,
    ):
        # As on a share: the size is claimed at once, and the date does not move.
        slow.truncate(len(text))
        watching = pool.submit(watcher.watch, folder, **MOUSE, settle=1.5, stop=stop, on_event=events.append)
        try:
            write(folder / "quick.tsv", study(1, runs=["quick"]))
            while not events and not watching.done():
                slow.write(text[slow.tell() : slow.tell() + 1])
                os.utime(slow.name, (0, 0))
                time.sleep(0.02)
            slow.write(text[slow.tell() :])
            wait_for(lambda: len(events) > 1 or watching.done())
        finally:
            stop.set()
        assert watching.result()["run"].tolist() == ["quick", "slow"]
    assert repo.runs()["n_precursors"].tolist() == [40, 40]


def test_runs_that_were_stored_too_soon_are_replaced_and_others_are_not(repo, folder):
    lines = study(runs=["a"]).to_csv(index=False).splitlines(keepends=True)
    (folder / "a.csv").write_text("".join(lines[:101]))
    write(folder / "p_IA_final_peptide.csv", [dict(list(plgs_row().items())[:-5])])
    assert once(repo, folder) == [("a", "pass"), ("p", "pass")]
    (folder / "a.csv").write_text("".join(lines))
    write(folder / "p_IA_final_fragment.csv", [plgs_row(ion=("y", 3, "None", 1, 60))])
    assert once(repo, folder) == [("a", "pass"), ("p", "pass")]
    assert repo.runs()["n_fragments"].tolist() == [200, 1]
    write(folder / "a.csv", study(1, runs=["a"], n_proteins=12))
    assert once(repo, folder) == [("a.csv", "refused")]
    assert once(repo, folder, replace=True) == [("a", "pass")]


def test_a_refusal_is_stored_in_pythons_words(repo, folder):
    repo.upload(write(folder.parent / "first.tsv", study(runs=["a"])), **MOUSE)
    write(folder / "other.tsv", study(1, runs=["a"]))
    assert once(repo, folder) == [("other.tsv", "refused")]
    with Location(repo.url).open() as db:
        stored = watched_files(db, folder)[folder / "other.tsv"].message
    assert "`replace" in stored
    assert stored.isascii()


def test_the_sheets_rows_for_other_files_get_no_warning(repo, folder, tmp_path):
    write(folder / "a.tsv", study(runs=["a"]).rename(columns={"ms1_intensity": "ms1_area"}))
    sheet = write(tmp_path / "sheet.csv", [{"run": "a", **MOUSE}, {"run": "later", **MOUSE}])
    sheet.write_text(sheet.read_text().rstrip())  # nor does its last line, which lacks a line break
    with pytest.warns(ionrepo.IonrepoWarning) as warnings:
        assert once(repo, folder, samples=sheet) == [("a", "pass")]
    messages = " ".join(str(warning.message) for warning in warnings)
    assert "a.tsv: These columns were ignored" in messages
    assert "later" not in messages
    assert "line break" not in messages


def test_the_sheet_is_read_again_when_it_changes(repo, folder):
    for name in "ab":
        write(folder / f"{name}.tsv", study(runs=[name]))
    sheet = write(folder / "sheet.csv", [{"run": "a", **MOUSE}])
    assert once(repo, folder, samples=sheet) == [("a", "pass"), ("b.tsv", "refused")]
    write(sheet, [{"run": "a", "condition": "fed", **MOUSE}])
    assert once(repo, folder, samples=sheet) == []
    write(sheet, [{"run": "b", "organism": "rat", "tissue": "brain"}])
    assert once(repo, folder, samples=sheet) == [("b", "pass")]
    assert repo.runs()["tissue"].tolist() == ["liver", "brain"]


@pytest.mark.parametrize("moment", ["ionrepo.loaders.upload.update_statistics", "ionrepo.api.watching._notify"])
def test_an_interrupted_watch_makes_up_for_the_report(repo, folder, tmp_path, monkeypatch, moment):
    def interrupt(*_):
        raise KeyboardInterrupt

    poor_run(folder, "poor")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(moment, interrupt)
        once(repo, folder, on_warning=logging_to(tmp_path / "log"))
    assert repo.runs()["run"].tolist() == ["poor"]
    assert once(repo, folder, on_warning=logging_to(tmp_path / "log")) == [("poor", "warn")]
    assert once(repo, folder, on_warning=logging_to(tmp_path / "log")) == []
    assert len((tmp_path / "log").read_text().splitlines()) == 1


def test_it_outlasts_a_share_that_goes_away(repo, folder, tmp_path):
    stop = threading.Event()
    seen = []

    def vanish_then_stop(event):
        seen.append(event["run"])
        if len(seen) > 1:
            return stop.set()
        write(folder / "b.tsv", study(runs=["b"]))
        folder.rename(tmp_path / "away")
        return threading.Timer(0.5, (tmp_path / "away").rename, [folder]).start()

    write(folder / "a.tsv", study(runs=["a"]))
    with pytest.warns(ionrepo.IonrepoWarning, match="Watching goes on") as caught:
        repo.watch(folder, **MOUSE, settle=0, stop=stop, on_event=vanish_then_stop)
    assert seen == ["a", "b"]
    assert sum("goes on" in str(warning.message) for warning in caught) == 1


def test_the_command(repo, folder):
    write(folder / "a.tsv", study(runs=["a"]))
    options = ("--organism", "mouse", "--settle", 0, "--once", "--db", repo.url)
    assert "tissue" in command.run("watch", folder, *options, "--tissue", "livr", status=1).stderr
    assert (
        "a.tsv: a is stored, and its verdict is pass"
        in command.run("watch", folder, *options, "--tissue", "liver").stdout
    )

"""A slip in a command must cost no file and no run."""

import os
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import pytest
from typer.testing import CliRunner

import ionrepo
from ionrepo.cli import application_for
from ionrepo.database.location import Location
from support.tables import MOUSE, study, write
from support.web import client_of

ORIGIN = "--organism mouse --tissue liver"


def command(line, db):
    return CliRunner().invoke(application_for(), [*line.split(), "--db", str(db)], catch_exceptions=False)


def files_in(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def here(tmp_path, monkeypatch):
    """A working folder with inputs, a read-only file, and what looks like a repository."""
    monkeypatch.chdir(tmp_path)
    for folder in ("data/deep", "db/pgdata", "db/server", "db/backups"):
        Path(folder).mkdir(parents=True)
    write(Path("data/deep/a.tsv"), study(n_proteins=1))
    for name in ("in.tsv", "in.svg", "locked.tsv", "locked.svg", "db/pgdata/PG_VERSION", "db/server/state.json"):
        Path(name).write_text("precious")
    Path("db/backups/format-0003-1.zip").write_text("precious")
    for name in ("locked.tsv", "locked.svg"):
        Path(name).chmod(0o444)
    os.link("in.tsv", "linked.tsv")
    return tmp_path


@pytest.fixture(scope="module")
def small(loaded, tmp_path_factory):
    return loaded(write(tmp_path_factory.mktemp("small") / "a.tsv", study(n_proteins=2)), **MOUSE)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("upload in.tsv -o data/../in.tsv", "uses that file"),
        ("upload in.tsv -o linked.tsv", "uses that file"),
        ("upload i*.tsv -o in.tsv", "uses that file"),
        ("upload da*/deep/a.tsv -o data/deep/a.tsv", "uses that file"),
        (f"upload data {ORIGIN} -o data/deep/a.tsv", "reads the files in data"),
        ("upload data --samples in.tsv -o in.tsv", "uses that file"),
        ("upload data --fasta in.tsv -o in.tsv", "uses that file"),
        ("edit --samples in.tsv -o in.tsv", "uses that file"),
        ("reference load in.tsv -o in.tsv", "uses that file"),
        ("match in.tsv -o in.tsv", "uses that file"),
        ("annotate PEPTIDEK/2 in.tsv -o in.tsv", "uses that file"),
        ("annotate data --identifications in.tsv -o in.tsv", "uses that file"),
        ("search data --fasta in.tsv --pin in.tsv", "uses that file"),
        ("search data --pin new.tsv -o new.tsv", "uses that file"),
        ("predict --fasta in.tsv --save-model in.tsv", "uses that file"),
        ("export library --fill-from in.tsv -o in.tsv", "uses that file"),
        ("export transitions P1 -o locked.tsv", "read-only"),
        ("db backup locked.tsv", "read-only"),
        ("remove r1 -o locked.tsv", "read-only"),
        (f"upload data {ORIGIN} --prefix x -o {'long' * 70}.csv", "Cannot write"),
        (f"upload data {ORIGIN} --prefix x -o missing/a.csv", "folder that exists"),
        ("runs -o db/server/state.json", "belongs to the repository"),
        ("runs --format csv -o db/backups/format-0003-1.zip", "belongs to the repository"),
        ("export parquet -o db/pgdata/views", "belongs to the repository"),
    ],
    ids=lambda text: text[:60],
)
def test_an_output_that_would_cost_a_file_is_refused_before_any_change(small, here, line, reason):
    before = files_in(here)
    with pytest.raises(ionrepo.InputError, match=reason):
        command(line, small.url)
    assert files_in(here) == before
    assert small.runs()["run"].tolist() == ["r1", "r2", "r3"]


def test_python_refuses_such_outputs_too(small, here):
    before = files_in(here)
    for ask in (
        lambda: small.match("in.svg", output="in.svg"),
        lambda: small.ionmap("P1", model="in.svg", output=here / "in.svg"),
        lambda: small.predict(fasta="in.svg", output="in.svg"),
        lambda: small.annotate("PEPTIDEK/2", "in.svg", output="in.svg"),
        lambda: small.annotate_runs(iter(["in.svg"]), identifications="in.tsv", output="in.svg"),
        lambda: small.abundance("P1", output="locked.svg"),
    ):
        with pytest.raises(ionrepo.InputError, match="Cannot write"):
            ask()
    assert files_in(here) == before


def test_other_outputs_are_written_as_ever(small, here):
    for output in ("in.tsv", "data/new.tsv", "db/beside.tsv"):
        command(f"upload data/deep {ORIGIN} --prefix x --dry-run -o {output}", small.url)
        assert "would load" in Path(output).read_text()
    assert not list(here.rglob("*.part"))


def test_a_backup_replaces_only_a_backup_and_never_by_an_empty_one(small, repo, new_database, here):
    for _ in range(2):
        small.backup("nightly.zip")
    with zipfile.ZipFile("results.zip", "w") as results:
        results.write("in.tsv")
    before = files_in(here)
    for line, db, reason in (
        ("db backup nightly.zip", "typo", "is no repository"),
        ("db backup new.zip", new_database(empty=True), "was no repository"),
        ("db backup nightly.zip", repo.url, "is empty"),
        ("db backup results.zip", small.url, "no ionrepo backup"),
        ("db backup -o in.tsv", small.url, "no ionrepo backup"),
    ):
        with pytest.raises(ionrepo.InputError, match=reason):
            command(line, db)
    assert files_in(here) == before
    assert not Path("typo").exists()


def test_a_question_says_that_its_repository_did_not_exist_and_an_upload_does_not(new_database, here):
    with ionrepo.connect(new_database(empty=True)) as repo:
        for ask in (repo.runs, repo.libraries, repo.users, lambda: repo.sql("SELECT * FROM runs")):
            with pytest.warns(ionrepo.IonrepoWarning, match="There was no repository"):
                assert ask().empty
            repo._location.is_new = True  # as if it were the first question
        with (
            pytest.warns(ionrepo.IonrepoWarning, match="There was no repository"),
            pytest.raises(ionrepo.NotFoundError),
        ):
            repo.remove("r1")
        repo._location.is_new = True
        with warnings.catch_warnings(record=True, action="always") as said:
            repo.upload("data", **MOUSE)
            assert len(repo.runs()) == 3
        assert not [warning for warning in said if "no repository" in str(warning.message)]


def test_a_url_without_its_scheme_is_no_folder(here):
    # Location only reads the text: it connects to nothing.
    for address in (
        *("lab:s3cret@localhost/ions", "lab:s3cret/x@localhost/ions", "lab@localhost/ions", "localhost:5432/ions"),
        *("//localhost:5432/ions", "localhost/ions", "127.0.0.1/ions", "db.lab.invalid/ions", "[::1]:5432/ions"),
        *("postgresql//localhost/ions", "://localhost/ions", "host=localhost dbname=ions"),
    ):
        with pytest.raises(ionrepo.DatabaseError, match="postgresql://") as raised:
            Location(address)
        assert "s3cret" not in str(raised.value)
    Path("lab@old/ions/pgdata").mkdir(parents=True)
    for folder in ("ions.db", "v1.2/ions", r"C:\Users\a@b.org\ions", "C:/2024", "/home/a@b.org/ions", "lab@old/ions"):
        assert Location(folder).server


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_remove_asks_a_terminal_and_no_script(repo, here):
    import pty

    def at_a_terminal(typed, *arguments):
        keyboard, terminal = pty.openpty()
        os.write(keyboard, typed)
        line = [sys.executable, "-m", "ionrepo", "remove", *arguments, "--db", repo.url]
        done = subprocess.run(line, stdin=terminal, stderr=terminal, stdout=subprocess.DEVNULL, timeout=60)
        shown = os.read(keyboard, 10_000).decode()
        for end in (keyboard, terminal):
            os.close(end)
        return done.returncode, shown, repo.runs()["run"].tolist()

    repo.upload(write(Path("b.tsv"), study(runs=["r1", "r2", "r3", "r4"], n_proteins=1)), **MOUSE, experiment="E")
    status, shown, left = at_a_terminal(b"\n", "--experiment", "E")
    assert "4 run(s) with 20 precursors: r1, r2, r3, r4" in " ".join(shown.split())
    assert (status, len(left)) == (1, 4)
    assert at_a_terminal(b"y\n", "r1")[::2] == (0, ["r2", "r3", "r4"])
    assert at_a_terminal(b"", "r2", "--yes")[::2] == (0, ["r3", "r4"])
    assert command("remove --experiment E", repo.url).exit_code == 0
    assert repo.runs().empty


@pytest.mark.parametrize("anonymous", [True, False])
def test_removing_the_last_account_makes_no_visitor_an_admin(repo, here, anonymous):
    def assert_is_closed(client):
        assert (client.get("/api/v1/runs").status_code == 200) == anonymous
        assert client.delete("/api/v1/runs/r1").status_code in (401, 403)

    repo.upload("data", **MOUSE)
    with client_of(repo, here, anonymous=anonymous) as client:
        assert client.delete("/api/v1/runs/r3").status_code == 204  # there never was an account
        repo.add_user("ann", "correct horse")
        assert_is_closed(client)
        repo.remove_user("ann")
        assert_is_closed(client)
    if anonymous:
        with client_of(repo, here, anonymous=True) as restarted:
            assert_is_closed(restarted)

import io
import re
import subprocess
import sys

import pandas as pd
import psycopg
import pytest

from support import command
from support.tables import MOUSE, spectrum, study, write

ORIGIN = ["--organism", "mouse", "--tissue", "liver"]


def test_upload_ends_with_a_summary_and_says_when_nothing_changes(repo, tmp_path):
    report = write(tmp_path / "a.tsv", study().assign(q_value=lambda t: (t.index < 5) * 0.5))
    first = command.run("upload", report, *ORIGIN, "--db", repo.url).stdout
    assert "Stored 3 run(s): 119 precursors, 595 fragments, 8 proteins a run" in first
    assert "5  q-value above 0.01" in first
    assert "3 run(s) are already stored" in command.run("upload", report, *ORIGIN, "--db", repo.url).stdout
    assert "Removed 3" in command.run("remove", "--experiment", "a", "--db", repo.url).stderr


def test_every_format_holds_the_same_numbers(demo, tmp_path):
    repo, _ = demo
    expected = repo.ionmap("Pdhb", organism="rat", tissue=["liver", "brain"])[["ion", "f2_mean", "n_runs"]]
    question = ["ionmap", "Pdhb", "--organism", "rat", "--tissue", "liver", "--tissue", "brain", "--db", repo.url]
    command.run(*question, "-o", tmp_path / "map.parquet")
    command.run(*question, "-o", tmp_path / "map.tsv")
    for table in (
        pd.DataFrame(command.ask(*question)),
        pd.read_csv(io.StringIO(command.run(*question, "--format", "csv").stdout)),
        pd.read_csv(tmp_path / "map.tsv", sep="\t"),
        pd.read_parquet(tmp_path / "map.parquet"),
    ):
        pd.testing.assert_frame_equal(table[expected.columns], expected, rtol=1e-12)


@pytest.mark.parametrize(
    "question", [["runs"], ["qc"], ["ionmap", "P02768", "--companions", "1"], ["sql", "TABLE runs"]]
)
def test_tables_fit_100_columns_and_cut_nothing(timstof, question):
    shown = command.run(*question, "--db", timstof.url).stdout
    assert len(shown.splitlines()) > 3
    assert max(map(len, shown.splitlines())) <= 100
    assert "…" not in shown


def test_text_from_a_file_stays_text(repo, tmp_path):
    names = ["=1+1", "[bold]a[/x]", "x'); DROP TABLE run; --"]
    repo.upload(write(tmp_path / "a.tsv", [row for name in names for row in spectrum(name)]), **MOUSE)
    shown = command.run("runs", "--db", repo.url).stdout
    assert "[bold]a[/x]" in shown
    # An upload refuses control characters, but an older one stored them.
    with psycopg.connect(repo.url) as db:
        db.execute("UPDATE ionrepo_store.study SET name = %s", ["old\x1b[2J"])
    assert r"old\x1b[2J" in command.run("runs", "--db", repo.url).stdout
    assert ",'=1+1," in command.run("runs", "--format", "csv", "--db", repo.url).stdout
    assert [row["run"] for row in command.ask("runs", "--db", repo.url)] == names


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["ionmap", "Pdha"], 1, "Did you mean"),
        (["upload", "nowhere.tsv", *ORIGIN], 1, "does not exist"),
        (["sql", "DROP VIEW runs"], 1, "read-only"),
        (["runs", "-o", "no/such/folder.csv"], 1, "Cannot write"),
        (["ionmap"], 2, "--peptide"),
        (["runs", "--format", "doc"], 2, "--format"),
    ],
)
def test_mistakes_get_a_message_and_an_exit_status(demo, arguments, status, message):
    result = command.run(*arguments, "--db", demo[0].url, status=status)
    assert message in result.stderr
    assert result.stdout == ""


def test_help_imports_nothing_heavy():
    check = "import sys, ionrepo.cli; print({'pandas', 'numpy', 'psycopg', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "set()"


@pytest.mark.slow
def test_the_demo_uses_a_database_of_its_own(repo, monkeypatch, tmp_path):
    monkeypatch.setenv("IONREPO_DB", repo.url)
    shown = command.run("demo").stdout
    for part in ("simulated", "f2 CV", "expected", "resolution", "Try next"):
        assert part in shown
    assert repo.runs().empty
    repo.upload(write(tmp_path / "a.tsv", spectrum()), **MOUSE)
    assert "holds real runs" in command.run("demo", "--db", repo.url, status=1).stderr


def test_help_groups_every_command_and_cuts_no_line():
    from typer.testing import CliRunner

    from ionrepo.cli import application_for

    pages = [
        CliRunner().invoke(application_for(), [*group, "--help"]).output
        for group in ([], ["export"], ["reference"], ["db"])
    ]
    assert "Commands:" not in pages[0] and "Ask about amounts:" in pages[0]
    assert not [line for page in pages for line in page.splitlines()[1:] if line.endswith("...")]


def test_a_map_shows_theoretical_mz_and_names_a_reported_one(repo, tmp_path):
    rows = spectrum(ions={"y3": 5}, precursor_mz=464.74)
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    shown = command.run("ionmap", "P1", "--db", repo.url).stdout
    assert "m/z 464.7347" in shown and "391.18" in shown and "reported" not in shown
    repo.upload(write(tmp_path / "b.tsv", spectrum("r2", "P2", "SAMPLEK", channel="heavy")), **MOUSE)
    assert "reported m/z" in command.run("ionmap", "P2", "--db", repo.url).stdout


def test_a_pass_says_how_little_was_judged_and_an_edit_what_it_changed(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study(runs=["r1"])), **MOUSE)
    assert re.search(r"r1 +pass \(\d of \d+ judged\)", command.run("qc", "--db", repo.url).stdout)
    edit = ["edit", "r1", "--condition", "+Dox", "--db", repo.url]
    assert command.run(*edit).stderr == "Changed 1 run(s).\nStudy a: 1 condition, 1 sample.\n"
    assert command.run(*edit).stderr == "Changed 0 run(s). 1 run(s) were so already.\nStudy a: 1 condition, 1 sample.\n"
    query = ["sql", "SELECT condition, true AS t FROM runs", "--format", "csv", "--db", repo.url]
    assert command.run(*query).stdout.split()[1] == "'+Dox,True"
    assert command.run(*query, "--verbatim").stdout.split()[1] == "+Dox,TRUE"


def test_a_dry_run_removes_nothing(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study()), **MOUSE)
    assert "Would remove 3" in command.run("remove", "--experiment", "a", "--dry-run", "--db", repo.url).stderr
    assert len(repo.runs()) == 3


@pytest.mark.parametrize(
    ("question", "expected"),
    [
        (["find", "P0"], "Only 50 of"),
        (["holdings"], "Homo sapiens"),
        (["proteins"], "These are the first 200 of"),
        (["precursors", "VHTECCHGDLLECADDR/2"], "1043.9224"),
        (["assay", "P02768"], "1043.9224"),
    ],
)
def test_the_commands_for_looking_around(timstof, question, expected):
    done = command.run(*question, "--db", timstof.url)
    assert expected in done.stdout + done.stderr

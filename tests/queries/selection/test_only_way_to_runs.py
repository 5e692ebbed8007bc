"""Questions get their runs from a `Selection`, also where they rest on the whole repository."""

import ast
import re
from pathlib import Path

import pytest

from ionrepo.api.backend import Backend
from ionrepo.queries.quality.history import run_history
from ionrepo.queries.selection.selection import Selection
from support.staff import acting
from support.tables import MOUSE, spectrum, write

PROJECT = Path(__file__).parents[3]
ASKING_FOLDERS = ["queries", "repository/api", "repository/workflows", "repository/reports"]

READS_RUNS = re.compile(r"\b(FROM|JOIN)\s+(run|ionrepo\.runs)\b")
IS_GIVEN_RUN_IDS = re.compile(r"\b((?<!\.)id|run\.id|run_id)( \+ 0)? = ANY ?\(%")

# Statements that have no list of ids in their own text: a file, and a part of the statement.
EXCEPTIONS = [
    # This is how a Selection finds its runs.
    ("queries/selection/selection.py", "SELECT id, software FROM run WHERE"),
    # The work of rebuilding does not depend on who asks.
    ("queries/selection/staleness.py", "sum(n_precursors)"),
    # A column of a statement that is given the ids.
    ("queries/ions/observations.py", "AS is_dda"),
]


def statements_in(file):
    """Return an SQL file's text, or each string of a Python file."""
    text = file.read_text(encoding="utf-8")
    if file.suffix == ".sql":
        return [text]
    nodes = list(ast.walk(ast.parse(text)))
    f_strings = [node for node in nodes if isinstance(node, ast.JoinedStr)]
    their_parts = {part for f_string in f_strings for part in f_string.values}
    constants = [node for node in nodes if isinstance(node, ast.Constant) and node not in their_parts]
    strings = [constant.value for constant in constants if isinstance(constant.value, str)]
    return strings + [ast.unparse(f_string).replace("\\n", "\n") for f_string in f_strings]


def reads_any_run(statement):
    """Tell whether a statement reads the runs, but is given no ids of runs."""
    return bool(READS_RUNS.search(statement)) and not IS_GIVEN_RUN_IDS.search(statement)


def test_every_statement_that_reads_runs_is_given_their_ids():
    files = [file for folder in ASKING_FOLDERS for kind in ("*.py", "*.sql") for file in (PROJECT / folder).rglob(kind)]
    assert PROJECT / "queries/quality/history.py" in files
    offenders = []
    for file in files:
        name = file.relative_to(PROJECT).as_posix()
        excused_parts = [part for excused_file, part in EXCEPTIONS if excused_file == name]
        for statement in filter(reads_any_run, statements_in(file)):
            if not any(part in statement for part in excused_parts):
                offenders.append(f"{name}: {statement}")
    assert not offenders, "Give these the selected runs, or Selection.visible_run_ids:\n" + "\n".join(offenders)


@pytest.mark.parametrize(
    ("source", "is_found"),
    [
        ('"SELECT count(*) FROM run"', True),
        ('f"""SELECT {name}\nFROM run WHERE name = ANY(%s)"""', True),
        ('"SELECT 1 FROM flag JOIN run ON run.id = run_id WHERE flag.id = ANY(%s)"', True),
        ('"SELECT run FROM ionrepo.runs"', True),
        ('f"SELECT name FROM run WHERE {condition} AND id = ANY(%s)"', False),
        ('"SELECT 1 FROM run_profile"', False),
    ],
)
def test_the_search_for_such_statements_finds_them(tmp_path, source, is_found):
    module = tmp_path / "question.py"
    module.write_text(source, encoding="utf-8")
    assert any(map(reads_any_run, statements_in(module))) == is_found


@pytest.fixture
def half_hidden(new_database, tmp_path, monkeypatch):
    """A repository of the runs `open` and `secret`. Its selections hide the second from every account."""
    with Backend(new_database()) as repo:
        rows = spectrum("open", "P1", "AAAGELVK", rt_min=10) + spectrum("secret", "P2", "DDAGELVK", rt_min=20)
        repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
        (secret_id,) = repo.runs(run="secret")["run_id"]
        all_run_ids = Selection.run_ids

        def run_ids_without_secret(selection, db):
            return [run_id for run_id in all_run_ids(selection, db) if not selection.asker or run_id != secret_id]

        monkeypatch.setattr(Selection, "run_ids", run_ids_without_secret)
        yield repo


def glimpses_of_secret(repo):
    """Return for each way of looking at the whole repository whether it shows the run `secret`."""
    with repo.connection() as db:
        history = run_history(db)
    return {
        "history": "secret" in history["run"].tolist(),
        "timed runs": "secret" in repo.timed_runs(),
        "holdings": repo.holdings()["n_runs"].sum() == 2,
        "search for the run": len(repo.find("secret")) > 0,
        "search for its protein": len(repo.find("P2")) > 0,
        "search for its peptide": len(repo.find("DDAGELVK")) > 0,
    }


def test_what_a_selection_hides_from_an_account_is_in_no_view_of_the_whole(half_hidden):
    with acting(half_hidden, "viewer"):
        assert [way for way, is_shown in glimpses_of_secret(half_hidden).items() if is_shown] == []
    assert [way for way, is_shown in glimpses_of_secret(half_hidden).items() if not is_shown] == []

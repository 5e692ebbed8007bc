"""A command may stop after any of its commits. The next answer is that of a clean run, or says that it is incomplete."""

import itertools
from contextlib import contextmanager

import pandas as pd
import psycopg
import pytest

import ionrepo
from ionrepo.loaders import saving
from ionrepo.loaders.reading import files as reading
from ionrepo.loaders.store import pools
from ionrepo.queries.selection import staleness
from ionrepo.schema.connection.session import WRITE_LOCK, is_in_transaction
from ionrepo.schema.runtime.errors import collecting_warnings
from support import command
from support.shared import real
from support.studies import matrix, rows_with_decoys, sheet_of, write_runs
from support.tables import MOUSE, write

SHEET = sheet_of("a")
RUNS = SHEET["run"].tolist()
ROWS = rows_with_decoys(0, [*RUNS, "b_1", "b_2", "lone"])
STORED_FIRST = ["a_0a", "a_1a", "a_2a", "a_3a"]


@contextmanager
def stopping_after(n_commits, monkeypatch):
    """Interrupt the block as Ctrl-C does, when so many of its transactions have been committed. Yield whether it was."""
    finish = psycopg.Transaction.__exit__
    commits = itertools.count(1)
    stops = []

    def finish_and_stop(transaction, kind, *details):
        is_read_only = kind is None and transaction.connection.execute("SHOW transaction_read_only").fetchone() == (
            "on",
        )
        swallowed = finish(transaction, kind, *details)
        is_commit = kind is None and not is_read_only and not is_in_transaction(transaction.connection)
        if is_commit and next(commits) == n_commits:
            stops.append(n_commits)
            raise KeyboardInterrupt
        return swallowed

    with monkeypatch.context() as patch:
        patch.setattr(psycopg.Transaction, "__exit__", finish_and_stop)
        try:
            yield stops
        except KeyboardInterrupt:
            assert stops


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    # The FASTA has other accessions than the runs, and joins two proteins in each entry.
    peptides = ROWS[~ROWS["decoy"]].drop_duplicates("peptide")
    entry = peptides["protein"].str.extract(r"(\d+)")[0].astype(int) // 2
    fasta = folder / "proteins.fasta"
    fasta.write_text("".join(f">F{number}\n{''.join(rows)}\n" for number, rows in peptides["peptide"].groupby(entry)))
    return {
        "sheet": write(folder / "a.tsv", SHEET),
        "fasta": fasta,
        "changed": write_runs(folder / "changed.tsv", ROWS.assign(gene="New", q_value=ROWS["q_value"] / 3), ["a_2a"]),
        **{run: write_runs(folder / f"{run}.tsv", ROWS, [run]) for run in ROWS["run"].unique()},
    }


@pytest.fixture(scope="module")
def copy_of_start(new_database, files):
    """Opens a copy of one repository: most of a study, a second study and a lone run."""
    url = new_database()
    with ionrepo.connect(url) as repo:
        repo.upload([files[run] for run in STORED_FIRST], samples=files["sheet"], jobs=1, **MOUSE)
        repo.upload(files["b_1"], files["b_2"], study="b", instrument="Astral", jobs=1, **MOUSE)
        repo.upload(files["lone"], instrument="Astral", jobs=1, **MOUSE)
    server, _, template = url.rpartition("/")
    numbers = itertools.count()

    def copy():
        name = f"{template}_{next(numbers)}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as db:
            db.execute(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY file_copy")
        return ionrepo.connect(f"{server}/{name}")

    return copy


COMMANDS = {
    "upload": lambda repo, files: repo.upload(files["a_0b"], files["a_1b"], samples=files["sheet"], jobs=1, **MOUSE),
    "replace": lambda repo, files: repo.upload(files["changed"], replace=True, jobs=1),
    "edit": lambda repo, files: repo.edit(["a_2a"], sample="S0", fraction="2"),
    "move": lambda repo, files: repo.edit(["a_0a", "b_1"], study="c"),
    "merge": lambda repo, files: repo.merge_studies("a", "b", "lone"),
    "remove": lambda repo, files: repo.remove(["a_0a", "b_2"]),
    "refresh": lambda repo, files: repo.refresh(jobs=1),
    "refresh --fasta": lambda repo, files: repo.refresh(fasta=files["fasta"], jobs=1),
    "reference": lambda repo, files: repo.reference_load(files["fasta"]),
    "curate": lambda repo, files: repo.curate(jobs=1),
}
QUESTIONS = (
    "SELECT run, protein_group, genes, hi3, profile_amount, protein_q_value, is_confident FROM proteins ORDER BY 1, 2",
    "SELECT study, design, sample, runs FROM samples JOIN studies USING (study) ORDER BY 1, 3",
    "SELECT run, rt_scale, rt_residual FROM runs ORDER BY 1",
    "SELECT * FROM peptide_positions ORDER BY 1, 2, 3",
)


def ask(repo):
    """Return the answers, and whether any said that it is incomplete."""
    with collecting_warnings() as warnings:
        tables = [matrix(repo)[0], *map(repo.sql, QUESTIONS)]
    return tables, any("incomplete" in warning for warning in warnings)


def are_equal(tables, others):
    try:
        for table, other in zip(tables, others, strict=True):
            pd.testing.assert_frame_equal(table, other, rtol=1e-9)
    except AssertionError:
        return False
    return True


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.slow) if name in ("refresh", "merge", "move") else name for name in COMMANDS],
)
def test_a_command_that_stops_after_any_commit(name, copy_of_start, files, monkeypatch):
    monkeypatch.setattr(reading, "_BATCH_BYTES", 1)  # each run has a transaction of its own
    monkeypatch.setattr("ionrepo.loaders.rebuild._PART_PRECURSORS", 250)  # a refresh has two parts
    with copy_of_start() as repo:
        clean = [ask(repo)[0]]
        COMMANDS[name](repo, files)
        assert repo.sql("TABLE outdated").empty
        clean.append(ask(repo)[0])
    if name == "upload":  # which may also have stored only its first run
        with copy_of_start() as repo:
            repo.upload(files["a_0b"], samples=files["sheet"], jobs=1, **MOUSE)
            clean.append(ask(repo)[0])
    assert name == "curate" or not are_equal(clean[0], clean[1])

    n_caught = 0
    for n_commits in itertools.count(1):
        with copy_of_start() as repo:
            with stopping_after(n_commits, monkeypatch) as stops:
                COMMANDS[name](repo, files)
            if not stops:
                break
            with monkeypatch.context() as patch:
                patch.setattr(staleness, "QUICK_PRECURSORS", -1)
                tables, is_marked = ask(repo)
            is_clean = any(are_equal(tables, expected) for expected in clean)
            assert is_clean or is_marked, n_commits
            n_caught += not is_clean

            tables, is_marked = ask(repo)
            if is_marked:  # only the command has its FASTA
                assert repo.sql("SELECT kind FROM outdated")["kind"].tolist() == ["regrouping"]
                COMMANDS[name](repo, files)
                tables, is_marked = ask(repo)
            assert not is_marked
            assert any(are_equal(tables, expected) for expected in clean), n_commits
    assert n_commits > 1
    assert n_caught or name in ("curate", "refresh", "reference")  # these leave what was there, until they are done


@pytest.fixture
def interrupted(copy_of_start, files, monkeypatch):
    """Study a has lost a run, and nothing has been rebuilt."""
    with copy_of_start() as repo:
        with stopping_after(1, monkeypatch):
            repo.remove("a_0a")
        yield repo


def test_a_question_neither_waits_for_a_writer_nor_hides_the_mark(interrupted):
    with psycopg.connect(interrupted.url) as writer:
        writer.execute("SELECT pg_advisory_lock_shared(%s)", [WRITE_LOCK])
        with pytest.warns(ionrepo.IonrepoWarning, match="incomplete.*outdated for a: samples, q-values, profile"):
            interrupted.proteins(study="a")
    with collecting_warnings() as warnings:
        interrupted.proteins(study="a")
    assert warnings == []


def test_a_connection_that_may_not_write_is_told(interrupted):
    with ionrepo.connect(f"{interrupted.url}?options=-c%20default_transaction_read_only%3Don") as reader:
        stderr = command.run("samples", "--db", reader.url).stderr
    assert "finish with `ionrepo refresh --outdated`" in " ".join(stderr.split())


def test_another_studys_marks_do_not_concern_an_answer(interrupted, monkeypatch):
    monkeypatch.setattr(staleness, "QUICK_PRECURSORS", -1)
    with pytest.raises(KeyboardInterrupt), monkeypatch.context() as patch:
        patch.setattr("ionrepo.loaders.rebuild.Rebuilding.run", lambda _: (_ for _ in ()).throw(KeyboardInterrupt))
        interrupted.edit("a_1a", condition="other")
    with collecting_warnings() as warnings:
        matrix(interrupted, study="b")
    assert not any("outdated for" in warning for warning in warnings)


@pytest.mark.parametrize(
    "write_anything",
    [
        lambda repo: repo.refresh(outdated=True),
        lambda repo: repo.edit("lone", laboratory="Lab"),
        lambda repo: repo.curate(jobs=1),
        lambda repo: repo.add_note("new column"),
    ],
)
def test_the_next_writing_command_completes_what_is_marked(interrupted, write_anything):
    write_anything(interrupted)
    with psycopg.connect(interrupted.url) as db:
        assert db.execute("TABLE ionrepo.outdated").fetchall() == []


def test_a_large_study_learns_its_responses_again_for_its_matrix(repo, files, monkeypatch):
    monkeypatch.setattr(pools, "ALWAYS_LEARNED", 0)
    monkeypatch.setattr(staleness, "QUICK_PRECURSORS", 0)
    repo.upload([files[run] for run in RUNS], study="a", jobs=1, **MOUSE)
    repo.upload(files["lone"], study="a", jobs=1, **MOUSE)
    with collecting_warnings() as warnings:
        repo.abundance("P1")
    assert not any("incomplete" in warning for warning in warnings)
    with pytest.warns(ionrepo.IonrepoWarning, match="profile amounts of a are incomplete"):
        before = repo.abundance("P1", method="profile")
    matrix(repo)
    with collecting_warnings() as warnings:
        after = repo.abundance("P1", method="profile")
    assert not any("incomplete" in warning for warning in warnings)
    assert before["molar_fraction"][0] != after["molar_fraction"][0]


def test_real_runs_of_an_interrupted_upload_give_the_matrix_of_a_clean_one(repo, loaded, monkeypatch):
    first_two = sorted(real("plgs/peptide/synapterdata").iterdir())[:2]
    options = {"organism": "E. coli", "tissue": "unknown", "jobs": 1}
    write_batch = saving._write_transaction
    n_written = itertools.count(1)

    def write_two(*arguments, **keywords):
        if next(n_written) > 2:
            raise KeyboardInterrupt
        return write_batch(*arguments, **keywords)

    with pytest.raises(KeyboardInterrupt), monkeypatch.context() as patch:
        patch.setattr(reading, "_BATCH_BYTES", 1)
        patch.setattr(saving, "_write_transaction", write_two)
        repo.upload(sorted(real("plgs/peptide/synapterdata").iterdir())[:3], **options)
    pd.testing.assert_frame_equal(matrix(repo)[0], matrix(loaded(first_two, **options))[0])

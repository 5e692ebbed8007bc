"""Each interface names an option or a task in its own words."""

import pickle

import pytest

import ionrepo
from ionrepo.api.command_wording import CommandWording
from ionrepo.schema.runtime.messages import PYTHON_WORDING, advice, in_words, option, task
from ionrepo.web.rendering.wording import ApiWording, PageWording
from support import command
from support.tables import write
from support.web import client_of


@pytest.mark.parametrize(
    ("placeholder", "python", "command_line", "api", "page"),
    [
        (option("rt_run"), "`rt_run`", "--rt-run", "`rt_run`", "“Retention times”"),
        (
            option("decimal", "comma"),
            "`decimal='comma'`",
            "--decimal comma",
            "`decimal=comma`",
            "“Decimal mark” set to comma",
        ),
        (
            option("use_repository", False),
            "`use_repository=False`",
            "--no-repository",
            "`repository=false`",
            "“Use repository”",
        ),
        (
            option("columns", {"ion": "Ion"}),
            "`columns={'ion': 'Ion'}`",
            "--column ion=Ion",
            "`column_ion=Ion`",
            "“Columns”",
        ),
        (
            task("refresh", fasta=None),
            "`refresh(fasta=...)`",
            "`ionrepo refresh --fasta`",
            "`POST /api/v1/manage/refresh`",
            "the Manage page",
        ),
        (
            task("upload", library=True),
            "`upload(library=True)`",
            "`ionrepo upload --library`",
            "`POST /api/v1/reference/libraries`",
            "the Reference page",
        ),
        (task("flags"), "`flags()`", "`ionrepo curate --list`", "`GET /api/v1/flags`", "the Manage page"),
        (task("search"), "`search()`", "`ionrepo search`", "`ionrepo search`", "`ionrepo search`"),
    ],
    ids=range(8),
)
def test_the_words_of_each_interface(placeholder, python, command_line, api, page):
    wordings = (PYTHON_WORDING, CommandWording(), ApiWording(), PageWording())
    assert [in_words(placeholder, wording) for wording in wordings] == [python, command_line, api, page]


def test_advice_is_left_out_where_it_cannot_be_followed():
    message = "It is empty" + advice(f", or {option('db')} is wrong") + "."
    assert in_words(message, CommandWording(offered=["db"])) == "It is empty, or --db is wrong."
    assert in_words(message, PageWording(offered=["tissue"])) == "It is empty."


def test_a_users_text_is_never_reworded():
    text = "The run --rt-run `ionrepo refresh` \ufdd0{broken\ufdd1 is unknown."
    assert in_words(text, PageWording()) == "The run --rt-run `ionrepo refresh` {broken is unknown."


def test_an_error_from_a_worker_keeps_its_placeholders():
    error = pickle.loads(pickle.dumps(ionrepo.InputError(f"Set {option('max_q')}.")))
    assert (str(error), in_words(error.message, CommandWording())) == ("Set `max_q`.", "Set --max-q.")


def test_one_refusal_through_all_four(repo, tmp_path):
    with pytest.raises(ionrepo.NotFoundError, match=r"Load runs with `upload\(\)`, or check `db`\.$"):
        repo.ionmap("ALB")
    assert "with `ionrepo upload`, or check --db." in command.run("ionmap", "ALB", "--db", repo.url, status=1).stderr
    with client_of(repo, tmp_path) as client:
        assert client.get("/api/v1/ionmap?protein=ALB").json()["error"].endswith("with `POST /api/v1/uploads`.")
        assert "Load runs with the Upload page.<" in client.get("/proteins/ALB").text


def test_only_a_command_that_has_the_option_advises_it(demo, tmp_path):
    table = write(tmp_path / "odd.tsv", [{"run": "r1", "protein": "P1", "peptide": "PEPTIDEK", "Area": 5}])
    origin = ["--organism", "mouse", "--tissue", "liver", "--db", demo[0].url]
    assert "--column" in command.run("upload", table, *origin, status=1).stderr
    refusal = command.run("match", table, *origin, status=1).stderr
    assert "odd.tsv" in refusal and "--column" not in refusal

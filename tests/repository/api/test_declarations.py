"""One declaration gives a question's method, command and route."""

import ast
import inspect
import re
from typing import Annotated

import pytest
import typer
from typer.testing import CliRunner

import ionrepo
from ionrepo import cli
from ionrepo.api.declaration import Option, declare, question_of, questions_of
from ionrepo.cli.commands import all_commands, as_function
from ionrepo.web.routes.questions import router_of
from support import command
from support.shared import PROJECT
from support.web import client_of

QUESTIONS = questions_of(ionrepo.Repository)
# What no route answers at once: it changes the repository, takes files, or would show more than a viewer may see.
WITHOUT_ROUTE = {
    *("upload", "watch", "edit", "remove", "refresh", "curate", "set_flags", "rename_study", "merge_studies"),
    *("add_guide_set", "remove_guide_set", "add_note", "remove_note", "remove_comparison"),
    *("reference_load", "reference_fetch", "remove_library"),
    *("match", "search", "annotate", "annotate_runs", "sql", "users"),
}
# Parameters that concern the computer on which ionrepo runs.
LOCAL = {
    "self",
    "output",
    "progress",
    "jobs",
    "scheduler",
    "model",
    "save_model",
    "fasta",
    "fill_from",
    "record",
    "save",
}
FILTERS = {"organism", "tissue", "study", "experiment", "run", "instrument", "laboratory", "condition", "software"}
SINGULAR = {"proteins": "protein", "charges": "charge", "views": "view", "text": "q", "blocks": "block"}


def keywords_of(name):
    names = set(inspect.signature(getattr(ionrepo.Repository, name)).parameters)
    return names - {"filters"} | FILTERS if "filters" in names else names


def test_a_new_question_needs_only_its_declaration(repo, tmp_path):
    @declare(command="squares", route="/squares")
    def squares(self, *, up_to: Annotated[int, Option("The last number.", minimum=1, web_range=(1, 5))] = 2):
        """List the first squares."""
        return [{"square": number**2} for number in range(1, up_to + 1)]

    assert squares(repo, up_to=3)["square"].tolist() == [1, 4, 9]
    assert "up_to: The last number." in squares.__doc__
    with pytest.raises(ionrepo.InputError, match="`up_to` must be at least 1, not 0"):
        squares(repo, up_to=0)

    application = typer.Typer(rich_markup_mode=None)
    (declared,) = (made for made in all_commands([question_of(squares)]) if made.name == "squares")
    application.command()(as_function(declared))
    typed = ["--db", repo.url, "--format", "csv", "--up-to"]
    assert CliRunner().invoke(application, [*typed, "3"]).stdout.split() == ["square", "1", "4", "9"]
    assert CliRunner().invoke(application, [*typed, "0"]).exit_code == 2
    assert "The last number." in CliRunner().invoke(application, ["--help"]).stdout

    with client_of(repo, tmp_path) as client:
        client.app.include_router(router_of([question_of(squares)]), prefix="/api/v1")
        assert client.get("/api/v1/squares?up_to=3").json() == [{"square": 1}, {"square": 4}, {"square": 9}]
        assert client.get("/api/v1/squares?up_to=6").json() == {
            "error": "The value of `up_to` must be from 1 to 5, not 6."
        }


def test_the_option_of_the_architecture_pages_example_reaches_all_three(timstof, tmp_path):
    in_all_runs = timstof.proteins(min_runs=3)["protein_group"].tolist()
    assert 0 < len(in_all_runs) < len(timstof.proteins())
    assert [
        row["protein_group"] for row in command.ask("proteins", "--min-runs", 3, "--db", timstof.url)
    ] == in_all_runs
    with client_of(timstof, tmp_path) as client:
        assert [row["protein_group"] for row in client.get("/api/v1/proteins?min_runs=3").json()] == in_all_runs


def test_every_question_has_a_route_that_takes_what_its_method_takes(repo, tmp_path):
    assert {question.name for question in QUESTIONS if not question.route} == WITHOUT_ROUTE
    with client_of(repo, tmp_path) as client:
        paths = client.get("/api/v1/openapi.json").json()["paths"]
    for question in QUESTIONS:
        if question.route:
            taken = {parameter["name"] for parameter in paths[f"/api/v1{question.route}"]["get"]["parameters"]}
            singular = SINGULAR | ({"peptides": "peptide"} if question.name == "predict" else {})
            assert {singular.get(name, name) for name in keywords_of(question.name) - LOCAL} <= taken, question.name


def test_every_command_takes_what_its_method_takes():
    only_in_python = {"self", "progress", "stop", "on_event", "parameters"}
    given_by_the_presenter = {"annotate": {"peptide", "spectrum"}, "annotate_runs": {"spectra"}}
    for question in QUESTIONS:
        if " --" in question.command:
            continue
        made = typer.main.get_command(cli.application_for())
        for word in question.command.split():
            made = made.commands[word]
        taken = {parameter.name.replace("table_file", "output") for parameter in made.params}
        assert keywords_of(question.name) - only_in_python - taken == given_by_the_presenter.get(question.name, set())


def source_of(*folders):
    files = [file for folder in folders for file in (PROJECT / folder).rglob("*.py")]
    assert len(files) > 10
    return {file.relative_to(PROJECT).as_posix(): ast.parse(file.read_text(encoding="utf-8")) for file in files}


def test_the_command_line_and_the_web_call_nothing_private():
    private = [
        f"{name}:{node.lineno}"
        for name, tree in source_of("repository/cli", "repository/web").items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr) and ast.unparse(node.value) != "self"
    ]
    assert private == []


BELOW_THE_INTERFACES = (
    "loaders",
    "queries",
    "schema",
    "science",
    "repository/api",
    "repository/workflows",
    "repository/database",
    "repository/access",
)


def test_no_message_spells_a_flag_or_a_command():
    flags = {"db", *(parameter.flag for question in QUESTIONS for parameter in question.parameters.values())}
    spelled = re.compile(rf"`ionrepo [a-z]|(?<![\w-])--({'|'.join(flags).replace('_', '-')})(?![\w=-])")
    found = []
    for name, tree in source_of(*BELOW_THE_INTERFACES).items():
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        texts = [node for node in ast.walk(tree) if isinstance(node, ast.Constant) and node not in docstrings]
        found += [(name, node.value) for node in texts if spelled.search(str(node.value))]
    names_commands = ("repository/api/command_wording.py", "repository/api/curation.py", "repository/api/reference.py")
    assert [(name, text) for name, text in found if name not in names_commands] == []


def test_messages_name_only_options_and_tasks_that_exist():
    options = {"db", "upgrade", "role", *(name for question in QUESTIONS for name in keywords_of(question.name))}
    tasks = {"connect", *dir(ionrepo.Repository)}
    named = {"option": set(), "task": set()}
    for tree in source_of(*BELOW_THE_INTERFACES, "repository/web").values():
        for node in ast.walk(tree):
            if (
                isinstance(node, ast.Call)
                and ast.unparse(node.func) in named
                and isinstance(node.args[0], ast.Constant)
            ):
                named[node.func.id].add(node.args[0].value)
                named["option"] |= {setting.arg for setting in node.keywords if node.func.id == "task" and setting.arg}
    assert named["option"] > {"rt_run"} and named["task"] > {"upload"}
    assert (named["option"] - options, named["task"] - tasks) == (set(), set())

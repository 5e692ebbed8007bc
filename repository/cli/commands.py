"""Builds a command from a question's declaration, and from the function that shows its answer.

A question needs nothing here to get a command, which then prints its whole table. To show it better, write a presenter:

    @presents(Repository.runs)
    def runs(call: Call) -> None:
        call.output.show(call.answer(), layouts.RUNS)

A presenter's further parameters are options that only the command has, written as for Typer.
"""

import functools
import inspect
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from ionrepo.api.backend import Backend
from ionrepo.api.command_wording import CommandWording, flag_of
from ionrepo.api.declaration import Parameter, Question, as_frame, choices_of, question_of
from ionrepo.api.options import VERBATIM_HELP
from ionrepo.cli.output import Output, TableFormat
from ionrepo.cli.tables import Layout
from ionrepo.cli.terminal import progress_bar
from ionrepo.schema.runtime.errors import UsageError
from ionrepo.schema.runtime.messages import in_words, speaking

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.reports.tables import Table

DB_HELP = "A folder, or a postgresql:// URL. Default: IONREPO_DB, else your data folder."
_METAVARS = {int: "N", float: "NUMBER", str: "NAME", Path: "FILE"}

Presenter = Callable[..., None]


@dataclass
class Call:
    """One use of a command: what was typed, and where the answer goes."""

    db: str | None
    question: Question | None
    arguments: dict[str, Any]  # by the method's keywords. What was not typed and has no plain default is absent
    output: Output
    closing: ExitStack

    @functools.cached_property
    def repo(self) -> Backend:
        """The repository, which is opened when it is first needed."""
        return self.closing.enter_context(Backend(self.db))

    def answer(self, method: Callable[..., Any] | None = None, /, **changes: Any) -> "Table":
        """Ask the command's question, or another `method`, with those of the typed arguments that it takes."""
        question = question_of(method) if method else self.question
        assert question is not None
        repo = self.repo if question.takes("self") else None
        arguments = {name: value for name, value in self.arguments.items() if question.takes(name)}
        if question.picture:
            arguments["output"] = self.output.picture
        if not question.takes("progress") or "progress" in changes:
            return question.answer(repo, arguments | changes)
        with progress_bar() as progress:
            return question.answer(repo, arguments | changes | {"progress": progress})

    def table(self, method: Callable[..., Any] | None = None, /, **changes: Any) -> "DataFrame":
        """Return the `answer` as a DataFrame."""
        return as_frame(self.answer(method, **changes))


def _show_whole(call: Call) -> None:
    call.output.show(call.answer())


@dataclass(frozen=True)
class Command:
    """What makes a command: the questions whose options it takes, and the function that carries it out."""

    name: str  # the words after `ionrepo`
    questions: tuple[Question, ...] = ()  # the first is the one that it asks, unless its presenter names another
    presenter: Presenter = _show_whole
    has_table: bool = True  # whether it takes --format and -o
    description: str = field(default="", repr=False)


COMMANDS: dict[str, Command] = {}


def presents(*methods: Callable[..., Any], has_table: bool = True) -> Callable[[Presenter], Presenter]:
    """Register the presenter of a declared method's command. Further `methods` add their options to that command."""

    def register(presenter: Presenter) -> Presenter:
        questions = tuple(map(question_of, methods))
        name = questions[0].command
        description = inspect.getdoc(presenter) or questions[0].description
        COMMANDS[name] = Command(name, questions, presenter, has_table=has_table, description=description)
        return presenter

    return register


def shown_as(method: Callable[..., Any], layout: Layout) -> None:
    """Register the layout of a command that only prints its answer."""

    @presents(method)
    def show(call: Call) -> None:
        call.output.show(call.answer(), layout)


def command(name: str) -> Callable[[Presenter], Presenter]:
    """Register a command that asks no question, such as `db stop`."""

    def register(presenter: Presenter) -> Presenter:
        COMMANDS[name] = Command(
            name, presenter=presenter, has_table=False, description=inspect.getdoc(presenter) or ""
        )
        return presenter

    return register


def all_commands(questions: Iterable[Question]) -> list[Command]:
    """Return the registered commands, and a plain one for each question that has no presenter."""
    plain = {
        question.command: Command(question.command, (question,), description=question.description)
        for question in questions
        if " --" not in question.command  # as `curate --list`, which is an option of another command
    }
    return list((COMMANDS | {name: plain[name] for name in plain if name not in COMMANDS}).values())


def as_function(command: Command) -> Callable[..., None]:
    """Return the function from whose signature Typer makes the command."""
    question = command.questions[0] if command.questions else None
    extras = list(inspect.signature(command.presenter).parameters.values())[1:]
    declared = {name: parameter for asked in command.questions for name, parameter in asked.parameters.items()}
    has_table = command.has_table and "output" not in declared  # an export's -o and --format are its own
    pictures = question.picture.endings if question and question.picture else ()
    typer_parameters = [
        *(_typer_parameter(parameter, may_be_required=len(command.questions) == 1) for parameter in declared.values()),
        *(extra.replace(kind=extra.KEYWORD_ONLY) for extra in extras),
        *(_table_options(pictures) if has_table else []),
        _keyword("db", Annotated[str | None, typer.Option("--db", metavar="FOLDER|URL", help=DB_HELP)], None),
    ]
    naming_paths = [parameter.name for parameter in typer_parameters if _takes_paths(parameter.annotation)]
    wording = CommandWording(offered={"db", *declared, *(extra.name for extra in extras)})

    def run(context: typer.Context, **typed: Any) -> None:
        with speaking(wording), ExitStack() as closing:
            try:
                output = Output()
                if has_table:
                    inputs = [typed[name] for name in naming_paths if name != "table_file"]
                    output = Output.of(typed["table_format"], typed["table_file"], inputs, pictures)
                    output = replace(output, verbatim=typed["verbatim"])
                call = Call(typed["db"] or context.obj, question, _arguments(declared, typed), output, closing)
                command.presenter(call, **{extra.name: typed[extra.name] for extra in extras})
            except UsageError as error:
                raise typer.BadParameter(in_words(error.message)) from None

    signature = inspect.Signature([_keyword("context", typer.Context), *typer_parameters])
    vars(run)["__signature__"] = signature
    run.__annotations__ = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    run.__doc__ = command.description
    return run


def _arguments(declared: dict[str, Parameter], typed: dict[str, Any]) -> dict[str, Any]:
    """Return what was typed as the method's arguments."""
    arguments = {}
    for name, parameter in declared.items():
        value = typed[name]
        if value is not None and value != []:
            arguments[name] = _pairs(value, flag_of(parameter)) if parameter.value_type is dict else value
    return arguments


def _pairs(texts: list[str], flag: str) -> dict[str, str]:
    pairs = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value) or name in pairs:
            raise typer.BadParameter("Write each as NAME=VALUE, and each name once.", param_hint=flag)
        pairs[name] = value
    return pairs


def _typer_parameter(parameter: Parameter, *, may_be_required: bool) -> inspect.Parameter:
    """Return a declared option as Typer wants it. Positional parameters become arguments, but for the file to write."""
    is_repeated = parameter.is_list or parameter.value_type is dict
    value_type = str if parameter.value_type is dict else parameter.value_type
    is_required = parameter.is_required and may_be_required
    if parameter.is_positional and parameter.name != "output":
        metavar = parameter.option.metavar or parameter.flag.upper()
        details: Any = typer.Argument(metavar=metavar, help=_help(parameter), show_default=False)
    else:
        details = _typer_option(parameter, is_repeated=is_repeated)
    kind = list[value_type] if is_repeated else value_type  # type: ignore[valid-type]
    if is_required:
        return _keyword(parameter.name, Annotated[kind, details])
    default = None if is_repeated else parameter.default
    return _keyword(parameter.name, Annotated[kind | None if default is None else kind, details], default)


def _typer_option(parameter: Parameter, *, is_repeated: bool) -> Any:
    flag = flag_of(parameter)
    if parameter.name == "output":
        flags = ["-o", "--output"]
    elif parameter.default is True:
        flags = [f"{flag}/--no-{flag.removeprefix('--')}"]
    else:
        flags = [flag]
    help_text = _help(parameter)
    if is_repeated:
        default = f" Default: {' and '.join(map(str, parameter.default))}." if parameter.default else ""
        help_text += f" Repeatable.{default}"
    return typer.Option(
        *flags,
        help=help_text,
        metavar=None if choices_of(parameter) else parameter.option.metavar or _METAVARS.get(parameter.value_type),
        min=parameter.option.minimum,
        max=parameter.option.maximum,
        show_default=parameter.default not in (None, ""),
    )


def _help(parameter: Parameter) -> str:
    return in_words(parameter.option.help, CommandWording())


def _table_options(pictures: tuple[str, ...]) -> list[inspect.Parameter]:
    file_help = (
        f"Write the table to this file, or draw it: {', '.join(pictures)}." if pictures else "Write to this file."
    )
    table_format = typer.Option("--format", help="Default: by the file's ending, else table.", show_default=False)
    table_file = typer.Option("-o", "--output", metavar="FILE", help=file_help, show_default=False)
    return [
        _keyword("table_format", Annotated[TableFormat | None, table_format], None),
        _keyword("table_file", Annotated[Path | None, table_file], None),
        _keyword("verbatim", Annotated[bool, typer.Option("--verbatim", help=VERBATIM_HELP)], False),
    ]


def _keyword(name: str, annotation: Any, default: Any = inspect.Parameter.empty) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _takes_paths(annotation: Any) -> bool:
    return annotation is Path or any(map(_takes_paths, get_args(annotation)))

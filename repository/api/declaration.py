"""How a question is declared once, for Python, the command line and the web.

The declaration is the method of `Repository` itself. Its signature gives each option's type and default, an `Option`
in the annotation gives its help and limits, and `declare` names its command and its route:

    @declare(command="proteins", route="/proteins")
    def proteins(self, *, min_runs: Annotated[int, Option("The runs that must have it.", minimum=1)] = 1) -> "Table":

`cli.commands` and `web.routes.questions` build the command and the route from the resulting `Question`.
"""

import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from types import NoneType, UnionType
from typing import TYPE_CHECKING, Annotated, Any, Literal, ParamSpec, Union, get_args, get_origin

from ionrepo.schema.runtime.errors import InputError, IonrepoError
from ionrepo.schema.runtime.messages import PYTHON_WORDING, Wording, in_words, option, speaking

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.reports.tables import Table

_Arguments = ParamSpec("_Arguments")
_Kind = inspect.Parameter


@dataclass(frozen=True)
class Option:
    """What an option's type and default do not say. A parameter without one is for Python alone."""

    help: str
    _: KW_ONLY
    minimum: float | None = None
    maximum: float | None = None
    metavar: str | None = None  # what stands for its value in a command's help
    flag: str | None = None  # its name in a command and an address, where that differs: each takes one value at a time
    label: str | None = None  # its name on a page, where that is not simply its own
    needs_one: bool = False  # for a list of arguments: it may not be empty
    is_local: bool = False  # it concerns the computer that runs ionrepo, so the web does not offer it
    web_range: tuple[float, float] | None = None  # narrower limits for a shared server; of a list, on its length


@dataclass(frozen=True)
class Picture:
    """Marks the parameter `output` of a question that can draw its answer, into a file with one of these endings."""

    endings: tuple[str, ...] = (".html", ".svg", ".png", ".pdf")


@dataclass(frozen=True)
class Parameter:
    """One option of a question, as an interface that reads text needs to know it."""

    name: str
    option: Option
    value_type: Any  # bool, int, float, str, Path, dict (of names and values) or a Literal
    is_list: bool
    is_positional: bool
    is_required: bool
    default: Any

    @property
    def flag(self) -> str:
        """Its name in a command and an address, with underscores."""
        return self.option.flag or self.name

    @property
    def label(self) -> str:
        """Its name on a page."""
        return self.option.label or self.name.replace("_", " ").capitalize()


class InvalidValueError(InputError):
    """An option's value is not of its type, or is beyond its limits."""


def require_within(name: str, value: Any, lowest: float | None, highest: float | None) -> None:
    """Raise an InvalidValueError if an option's value is beyond its limits. Only numbers have a `lowest`."""
    if value is None or lowest is None:
        return
    if not (value >= lowest and (highest is None or value <= highest)):
        allowed = f"at least {lowest:,}" if highest is None else f"from {lowest:,} to {highest:,}"
        hint = " It is a fraction: 0.01 for 1%." if highest == 1 and value > 1 else ""
        raise InvalidValueError(f"The value of {option(name)} must be {allowed}, not {value}.{hint}")


@dataclass(frozen=True)
class Question:
    """A declared method: what it takes, and under which names the command line and the web offer it."""

    function: Callable[..., "Table"]
    command: str  # the words after `ionrepo`
    route: str | None  # the path after /api/v1
    signature: inspect.Signature = field(repr=False)
    parameters: Mapping[str, Parameter] = field(repr=False)  # its filters too
    picture: Picture | None

    @property
    def name(self) -> str:
        """The method's name."""
        return self.function.__name__

    @property
    def description(self) -> str:
        """The method's docstring, whose first sentence says what it does."""
        return inspect.getdoc(self.function) or ""

    def takes(self, name: str) -> bool:
        """Return whether the method has a parameter or a filter of this name."""
        return name in self.parameters or name in self.signature.parameters

    def answer(self, repo: object, arguments: Mapping[str, Any]) -> "Table":
        """Call the method with all arguments given by name. Plain rows stay so, which spares loading pandas."""
        keywords = dict(arguments)
        positional = []
        for name, parameter in self.signature.parameters.items():
            if name == "self":
                positional.append(repo)
            elif parameter.kind is _Kind.POSITIONAL_OR_KEYWORD:
                positional.append(keywords.pop(name) if name in keywords else parameter.default)
            elif parameter.kind is _Kind.VAR_POSITIONAL:
                positional.extend(keywords.pop(name, ()))
        return self.call(*positional, **keywords)

    def call(self, *positional: Any, **keywords: Any) -> "Table":
        """Check the arguments against their limits, and call the method. Its option `record` is carried out here."""
        with speaking(Wording(offered={"db", *self.parameters})):
            try:
                for name in keywords.keys() & self.parameters.keys():
                    limits = self.parameters[name].option
                    require_within(name, keywords[name], limits.minimum, limits.maximum)
                if keywords.get("record") and self.takes("record"):
                    from ionrepo.api.recording import answer_and_write_record

                    return answer_and_write_record(self, positional, keywords)
                return self.function(*positional, **keywords)
            except IonrepoError as error:
                error.args = (in_words(error.message),)  # a worker that raised it did not know who was asking
                raise


def declare(
    *, command: str, route: str | None = None
) -> Callable[[Callable[_Arguments, "Table"]], Callable[_Arguments, "DataFrame"]]:
    """Declare a method that answers with a table. It may return plain rows; callers in Python get a DataFrame."""

    def decorate(function: Callable[_Arguments, "Table"]) -> Callable[_Arguments, "DataFrame"]:
        signature = inspect.signature(function)
        question = Question(
            function=function,
            command=command,
            route=route,
            signature=signature,
            parameters={parameter.name: parameter for parameter in _parameters(signature)},
            picture=_marker(signature.parameters["output"].annotation, Picture)
            if "output" in signature.parameters
            else None,
        )

        @functools.wraps(function)
        def method(*positional: _Arguments.args, **keywords: _Arguments.kwargs) -> "DataFrame":
            return as_frame(question.call(*positional, **keywords))

        method.__doc__ = _docstring(question)
        vars(method).update(question=question, __signature__=_plain_signature(signature))
        return method

    return decorate


def question_of(method: Callable[..., Any]) -> Question:
    """Return the declaration of a method of `Repository`."""
    return vars(method)["question"]


def questions_of(repository_class: type) -> list[Question]:
    """Return the declarations of all of a class's methods that have one."""
    members = inspect.getmembers(repository_class, inspect.isfunction)
    return [question_of(member) for _, member in members if "question" in vars(member)]


def as_frame(table: "Table") -> "DataFrame":
    """Return an answer as a DataFrame, whether it is one already or a list of rows."""
    from ionrepo.queries.results.frames import from_records

    return from_records(table) if isinstance(table, list) else table


def parameters_of(options: type) -> list[Parameter]:
    """Return the options that a TypedDict declares, such as the filters."""
    parameters = [
        _parameter(_Kind(name, _Kind.KEYWORD_ONLY, default=None, annotation=annotation))
        for name, annotation in options.__annotations__.items()
    ]
    return [parameter for parameter in parameters if parameter]


def _parameters(signature: inspect.Signature) -> Iterable[Parameter]:
    for declared in signature.parameters.values():
        if declared.kind is _Kind.VAR_KEYWORD:  # as in **filters: Unpack[Filters]
            yield from parameters_of(get_args(declared.annotation)[0])
        elif parameter := _parameter(declared):
            yield parameter


def _parameter(declared: inspect.Parameter) -> Parameter | None:
    """Return how a parameter is read from text, or None if it has no `Option`."""
    described = _marker(declared.annotation, Option)
    if described is None:
        return None
    is_variadic = declared.kind is _Kind.VAR_POSITIONAL
    alternatives = _alternatives(get_args(declared.annotation)[0])
    has_default = declared.default is not _Kind.empty
    return Parameter(
        name=declared.name,
        option=described,
        value_type=_value_type(alternatives),
        is_list=is_variadic or any(get_origin(alternative) is Iterable for alternative in alternatives),
        is_positional=declared.kind is not _Kind.KEYWORD_ONLY,
        is_required=described.needs_one if is_variadic else not has_default,
        default=declared.default if has_default else None,
    )


def _marker(annotation: Any, kind: type) -> Any:
    """Return the `Option` or `Picture` of an annotation, or None."""
    markers = get_args(annotation)[1:] if get_origin(annotation) is Annotated else ()
    return next((marker for marker in markers if isinstance(marker, kind)), None)


def _alternatives(annotation: Any) -> list[Any]:
    members = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else [annotation]
    return [member for member in members if member is not NoneType]


def _value_type(alternatives: list[Any]) -> Any:
    """Return the type of one typed value. Where Python takes several types, the first is the one that can be typed."""
    first = alternatives[0]
    if any(get_origin(alternative) is os.PathLike for alternative in alternatives):
        return Path
    if get_origin(first) is Iterable:
        return _value_type(_alternatives(get_args(first)[0]))
    if get_origin(first) is Mapping:
        return dict
    return first


def choices_of(parameter: Parameter) -> tuple[str, ...]:
    """Return the values that an option can have, or nothing if it is not a choice."""
    return get_args(parameter.value_type) if get_origin(parameter.value_type) is Literal else ()


def _plain_signature(signature: inspect.Signature) -> inspect.Signature:
    """Return the signature that help() shows: the types alone, as the docstring has the rest."""
    parameters = [
        parameter.replace(annotation=get_args(parameter.annotation)[0])
        if get_origin(parameter.annotation) is Annotated
        else parameter
        for parameter in signature.parameters.values()
    ]
    return signature.replace(parameters=parameters, return_annotation="DataFrame")


def _docstring(question: Question) -> str:
    helps = {name: parameter.option.help for name, parameter in question.parameters.items()}
    if question.picture:
        helps["output"] = f"A file to draw the answer into: {', '.join(question.picture.endings)}."
    if question.takes("progress"):
        helps["progress"] = "A function that is called with what is being done, the steps done and the steps in all."
    lines = "".join(f"\n    {name}: {in_words(text, PYTHON_WORDING)}" for name, text in helps.items())
    return f"{question.description}\n\nArgs:{lines}" if lines else question.description

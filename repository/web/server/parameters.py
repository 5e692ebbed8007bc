"""Reading a question's declared options from an address or a form, and refusing misspelled names."""

import difflib
import re
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from fastapi import Request
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from pydantic import FiniteFloat, TypeAdapter, ValidationError
from starlette.datastructures import ImmutableMultiDict

from ionrepo.api import options
from ionrepo.api.declaration import InvalidValueError, Parameter, Question, parameters_of, require_within
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.messages import PYTHON_WORDING, in_words, option

FILTERS = {parameter.name: parameter for parameter in parameters_of(options.Filters)}
CARRIED = (*FILTERS, "include_unconfident")  # what says which data a page rests on, and goes along to the next
TABLE_SUFFIXES = ("_page", "_sort", "_filter")  # of the parameters by which a page's tables are turned and sorted
_RESEMBLANCE = 0.8  # from which an unknown name is taken for a misspelling, as by difflib
PASTED = "proteins"  # the one option that can be sent as a pasted list, under this name
_PASTED_DESCRIPTION = {
    "name": PASTED,
    "in": "query",
    "required": False,
    "description": "A pasted list. Where the question can skip unknown names, these then only warn.",
    "schema": {"type": "string"},
}

Sent = ImmutableMultiDict[str, Any]  # an address's parameters, or a form's fields


def web_parameters(question: Question) -> list[Parameter]:
    """Return the options of a question that the web offers: all but those about the server's own files and cores."""
    return [
        parameter
        for parameter in question.parameters.values()
        if parameter.value_type is not Path and not parameter.option.is_local
    ]


def web_limits(parameter: Parameter) -> tuple[float | None, float | None]:
    """Return the lowest and the highest value that the web takes for a number."""
    return parameter.option.web_range or (parameter.option.minimum, parameter.option.maximum)


def read_arguments(question: Question, sent: Sent) -> dict[str, Any]:
    """Return a question's arguments from an address's parameters or a form's fields.

    What is absent or empty is left out, so that the method's default holds.
    """
    for name in question.parameters.keys() - {parameter.name for parameter in web_parameters(question)}:
        if sent.get(name):
            raise InputError(f"The web does not take {name!r}, which concerns the server's own computer.")
    arguments = read_sent(web_parameters(question), sent)
    for parameter in web_parameters(question):
        if parameter.is_required and not parameter.is_list and parameter.name not in arguments:
            raise InvalidValueError(f"This needs {option(parameter.flag)}.")
    return arguments


def read_sent(parameters: Collection[Parameter], sent: Sent) -> dict[str, Any]:
    """Return the values of those of the options that were sent, and were not empty."""
    arguments = {}
    for parameter in parameters:
        texts = sent_texts(parameter, sent)
        if texts:
            arguments[parameter.name] = read_value(parameter, texts)
    if sent.get(PASTED) and any(parameter.name == "skip_unknown" for parameter in parameters):
        arguments.setdefault("skip_unknown", True)
    return arguments


def sent_texts(parameter: Parameter, sent: Sent) -> list[str]:
    """Return the texts that were sent for an option, but for empty ones. Proteins can also come as a pasted list."""

    def texts_of(name: str) -> list[str]:
        return [text for text in sent.getlist(name) if isinstance(text, str) and text]

    if parameter.name == PASTED:
        return texts_of(parameter.flag) + pasted_names("\n".join(texts_of(PASTED)))
    return texts_of(parameter.flag)


def read_value(parameter: Parameter, texts: list[str]) -> Any:
    """Return an option's value from the texts that were sent for it. Of several for a single value, the last holds."""
    if not parameter.is_list:
        value = _converted(parameter, texts[-1])
        require_within(parameter.name, value, *web_limits(parameter))
        return value
    values = [_converted(parameter, text) for text in dict.fromkeys(texts)]
    longest = web_limits(parameter)[1]
    if longest is not None and len(values) > longest:
        raise InputError(
            f"The web takes at most {longest:,g} for {option(parameter.name)}, and this has {len(values):,}."
        )
    return values


def _converted(parameter: Parameter, text: str) -> Any:
    if parameter.value_type is str:
        return text
    try:
        return _adapter(parameter.value_type).validate_python(text.strip())
    except ValidationError as error:
        problem = error.errors()[0]["msg"]
        raise InvalidValueError(f"{text[:40]!r} is no value for {option(parameter.name)}. {problem}.") from None


@cache
def _adapter(value_type: Any) -> TypeAdapter[Any]:
    return TypeAdapter(FiniteFloat if value_type is float else value_type)


def pasted_names(text: str) -> list[str]:
    """Split a pasted list at spaces, commas and lines. A semicolon between two names keeps a protein group together.

    A name with spaces stands in double quotes. Of a FASTA's header line only the name counts, as a word of its
    description could be another protein's gene.
    """
    text = re.sub(r"[\ufeff\u200b]", " ", text)  # a file's byte-order mark, and a web page's invisible spaces
    text = re.sub(r"(?m)^ *>(\S+).*", r"\1", text)
    words = re.findall(r'"[^",\n]+"|[^\s,]+', text)
    names = (word.strip(";\"' ") for word in words)
    return list(dict.fromkeys(name for name in names if name))


def as_pasted(names: Iterable[str]) -> str:
    """Return names, each once, as a list that `pasted_names` reads."""
    return " ".join(f'"{name}"' if " " in name else name for name in dict.fromkeys(names))


def openapi_parameters(parameters: Iterable[Parameter]) -> list[dict[str, Any]]:
    """Return the descriptions of options as an address's parameters, for OpenAPI."""
    descriptions = []
    for parameter in parameters:
        descriptions.append(
            {
                "name": parameter.flag,
                "in": "query",
                "required": parameter.is_required and not parameter.is_list,
                "description": in_words(parameter.option.help, PYTHON_WORDING),
                "schema": json_schema(parameter),
            }
        )
        if parameter.name == PASTED:
            descriptions.append(_PASTED_DESCRIPTION)
    return descriptions


def json_schema(parameter: Parameter) -> dict[str, Any]:
    """Return an option's type, limits and default as a JSON schema."""
    schema = _adapter(parameter.value_type).json_schema()
    lowest, highest = web_limits(parameter)
    if parameter.is_list:
        schema = {"type": "array", "items": schema, "maxItems": highest}
    else:
        schema |= {"minimum": lowest, "maximum": highest}
    schema["default"] = None if parameter.default == () else parameter.default
    return {key: value for key, value in schema.items() if value is not None}


def known_parameters(request: Request) -> set[str]:
    """Return the names of the parameters that the request's route reads from its address."""
    route = request.scope.get("route")
    if not isinstance(route, APIRoute):  # the address leads nowhere
        return set()
    described = (route.openapi_extra or {}).get("parameters", [])
    return {parameter["name"] for parameter in described} | set(_read_by(route.dependant))


def _read_by(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for inner in dependant.dependencies:
        yield from _read_by(inner)


def body_fields(request: Request) -> set[str]:
    """Return the names of the fields in the form or the JSON body that the request's route takes."""
    route = request.scope.get("route")
    if not isinstance(route, APIRoute):
        return set()
    names: set[str] = set()
    for form in (route.openapi_extra or {}).get("requestBody", {}).get("content", {}).values():
        names.update(form["schema"]["properties"])
    for body in route.dependant.body_params:
        names.update(getattr(body.field_info.annotation, "model_fields", ()))
    return names


async def check_parameter_names(request: Request) -> None:
    """Refuse a parameter that resembles a known one, as its answer would be to another question. Warn of any other."""
    known = known_parameters(request)
    unknown = [name for name in request.query_params if name not in known]
    if not request.scope["path"].startswith("/api/"):
        # Links carry the filters from page to page, also through pages that have no use for them.
        unknown = [name for name in unknown if name not in CARRIED and not name.endswith(TABLE_SUFFIXES)]
    for name in unknown:
        near = difflib.get_close_matches(name.casefold()[:100], known, n=1, cutoff=_RESEMBLANCE)
        if near:
            raise InvalidValueError(f"There is no parameter {name!r}. Did you mean {near[0]!r}?")
        request.state.warnings.append(f"The parameter {name[:100]!r} means nothing here, and was ignored.")

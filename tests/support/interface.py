"""What users' scripts can rely on, as a line per fact, so that a later ionrepo may add lines and never lose one."""

import inspect
from enum import EnumType
from inspect import Parameter
from typing import Literal, get_args, get_origin

import typer
from fastapi.routing import iter_route_contexts

import ionrepo
from ionrepo.api.options import Filters
from ionrepo.cli import application_for


def interface(repo, web_app):
    """Return the lines for the commands, the Python interface, the views and the routes. Their wording is fixed."""
    return [
        *_commands(typer.main.get_command(application_for()), "ionrepo"),
        *_python(),
        *_views(repo),
        *_routes(web_app),
    ]


def _is_plain(default):
    """Return whether a default reads the same in every process."""
    return isinstance(default, bool | int | float | str)


def _commands(command, name):
    options = [parameter for parameter in command.params if parameter.param_type_name == "option"]
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    yield f"{name}: needs {[option.opts[-1] for option in options if option.required]}"
    for place, argument in enumerate(arguments):
        count = "many" if argument.nargs < 0 else "one"
        need = "needed" if argument.required else "optional"
        yield f"{name}: argument {place} takes {count}, {need}"
    for option in options:
        yield from _option(name, option, command.callback.__annotations__[option.name])
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(subcommand, f"{name} {word}")


def _option(command_name, option, annotation):
    for flag in option.opts:
        usage = f"{command_name} {flag}"
        yield usage if option.is_flag else f"{usage} VALUE"
        if option.multiple:
            yield f"{usage} repeats"
        if _is_plain(option.default):
            yield f"{usage} defaults to {option.default}"
        for choice in _choices(annotation):
            yield f"{usage} {choice}"
    for negating_flag in option.secondary_opts:
        yield f"{command_name} {negating_flag}"
        yield f"{command_name} {negating_flag} defaults to {not option.default}"


def _choices(annotation):
    if isinstance(annotation, EnumType):
        return list(annotation)
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _python():
    yield from (f"ionrepo.{name}" for name in ionrepo.__all__)
    yield from (f"filter {name}" for name in Filters.__annotations__)
    members = {"connect": ionrepo.connect}
    for name, member in inspect.getmembers(ionrepo.Repository):
        if not name.startswith("_"):
            members[f"Repository.{name}"] = member
    for name, member in members.items():
        if callable(member):
            yield from _parameters(name, list(inspect.signature(member).parameters.values()))
        else:
            yield name


def _parameters(name, parameters):
    required = [
        parameter.name
        for parameter in parameters
        if parameter.default is Parameter.empty
        and parameter.kind not in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
    ]
    yield f"{name}: needs {required}"
    for place, parameter in enumerate(parameters):
        yield f"{name}({_how_it_is_passed(parameter, place)})"
        if _is_plain(parameter.default):
            yield f"{name}({parameter.name}) defaults to {parameter.default!r}"


def _how_it_is_passed(parameter, place):
    match parameter.kind:
        case Parameter.VAR_POSITIONAL:
            return f"{place}: *"
        case Parameter.VAR_KEYWORD:
            return "**"
        case Parameter.KEYWORD_ONLY:
            return f"{parameter.name}="
    return f"{place}: {parameter.name}"


def _views(repo):
    return repo.sql(
        """SELECT concat('view ', relname, ', column ', attnum, ': ', attname, ' ', format_type(atttypid, atttypmod))
           FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
           WHERE relnamespace = 'ionrepo'::regnamespace ORDER BY relname, attnum"""
    )["concat"]


def _routes(web_app):
    for path, operations in web_app.openapi()["paths"].items():
        for method, operation in operations.items():
            yield from _api_route(f"{method.upper()} {path}", operation.get("parameters", []))
    for route in iter_route_contexts(web_app.routes):
        if route.methods and not route.include_in_schema:  # a page
            yield from (f"{method} {route.path}" for method in sorted(route.methods))


def _api_route(name, parameters):
    required = [parameter["name"] for parameter in parameters if parameter["required"]]
    yield f"{name}: needs {required}"
    for parameter in parameters:
        if parameter["in"] != "query":
            continue
        usage = f"{name}?{parameter['name']}"
        schema = parameter["schema"]
        yield usage
        for choice in schema.get("enum", ()):
            yield f"{usage}={choice}"
        if schema.get("default"):
            yield f"{usage} defaults to {schema['default']}"

"""What users' scripts can rely on, as a line per fact, so that a later ionrepo may add lines and never lose one."""

import inspect
from enum import EnumType
from typing import Literal, get_args, get_origin

import typer
from fastapi.routing import iter_route_contexts

import ionrepo
from ionrepo.api.options import Filters
from ionrepo.cli import app


def interface(repo, web_app):
    return [*_commands(typer.main.get_command(app), "ionrepo"), *_python(), *_views(repo), *_routes(web_app)]


def _is_plain(default):
    return isinstance(default, bool | int | float | str)


def _commands(command, name):
    options = [parameter for parameter in command.params if parameter.param_type_name == "option"]
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    yield f"{name}: needs {[option.opts[-1] for option in options if option.required]}"
    for place, argument in enumerate(arguments):
        count = "many" if argument.nargs < 0 else "one"
        yield f"{name}: argument {place} takes {count}, {'needed' if argument.required else 'optional'}"
    for option in options:
        for flag in option.opts:
            yield f"{name} {flag}{'' if option.is_flag else ' VALUE'}"
            if option.multiple:
                yield f"{name} {flag} repeats"
            if _is_plain(option.default):
                yield f"{name} {flag} defaults to {option.default}"
            for choice in _choices(command.callback.__annotations__[option.name]):
                yield f"{name} {flag} {choice}"
        for flag in option.secondary_opts:
            yield f"{name} {flag}"
            yield f"{name} {flag} defaults to {not option.default}"
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")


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
    kinds = inspect.Parameter
    named = [parameter for parameter in parameters if parameter.kind not in (kinds.VAR_POSITIONAL, kinds.VAR_KEYWORD)]
    yield f"{name}: needs {[parameter.name for parameter in named if parameter.default is kinds.empty]}"
    for place, parameter in enumerate(parameters):
        forms = {kinds.VAR_POSITIONAL: f"{place}: *", kinds.VAR_KEYWORD: "**", kinds.KEYWORD_ONLY: f"{parameter.name}="}
        yield f"{name}({forms.get(parameter.kind, f'{place}: {parameter.name}')})"
        if _is_plain(parameter.default):
            yield f"{name}({parameter.name}) defaults to {parameter.default!r}"


def _views(repo):
    return repo.sql(
        """SELECT concat('view ', relname, ', column ', attnum, ': ', attname, ' ', format_type(atttypid, atttypmod))
           FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
           WHERE relnamespace = 'ionrepo'::regnamespace ORDER BY relname, attnum"""
    )["concat"]


def _routes(web_app):
    for path, methods in web_app.openapi()["paths"].items():
        for method, route in methods.items():
            name = f"{method.upper()} {path}"
            parameters = route.get("parameters", [])
            yield f"{name}: needs {[parameter['name'] for parameter in parameters if parameter['required']]}"
            for parameter in parameters:
                if parameter["in"] != "query":
                    continue
                yield f"{name}?{parameter['name']}"
                for choice in parameter["schema"].get("enum", ()):
                    yield f"{name}?{parameter['name']}={choice}"
                if parameter["schema"].get("default"):
                    yield f"{name}?{parameter['name']} defaults to {parameter['schema']['default']}"
    for route in iter_route_contexts(web_app.routes):
        if route.methods and not route.include_in_schema:
            yield from (f"{method} {route.path}" for method in sorted(route.methods))

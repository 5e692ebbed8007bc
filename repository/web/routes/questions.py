"""The routes of the JSON API that follow from the questions' declarations: one for each that names a route."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from fastapi import APIRouter, Request, Response

from ionrepo.api import Repository
from ionrepo.api.backend import Backend
from ionrepo.api.declaration import Question, questions_of
from ionrepo.reports.tables import Table
from ionrepo.schema.runtime.errors import DatabaseError
from ionrepo.web.rendering.downloads import DOWNLOADS, Download
from ionrepo.web.rendering.responses import Asker, download
from ionrepo.web.routes.assays import assay_arguments
from ionrepo.web.server.guards import NEEDS_VIEWER
from ionrepo.web.server.parameters import openapi_parameters, read_arguments, web_parameters
from ionrepo.web.server.site import Site, ThisSite


def router_of(questions: list[Question]) -> APIRouter:
    """Return a router with a GET route for each of these questions that declares one."""
    router = APIRouter(dependencies=[NEEDS_VIEWER], tags=["questions"])
    for question in questions:
        if question.route is None:
            continue
        file = DOWNLOADS.get(question.name)
        # A route has its own `format`, which for a download also gives the file its name.
        parameters = [parameter for parameter in web_parameters(question) if parameter.name != "format"]
        router.add_api_route(
            question.route,
            _download_route(question, file) if file else _table_route(question),
            name=question.name,
            description=question.description,
            openapi_extra={"parameters": openapi_parameters(parameters)},
        )
        if question.takes("record"):
            router.add_api_route(
                f"{question.route}/record",
                _record_route(question, file),
                name=f"{question.name}_record",
                description=f"Give the record of {question.route}: what its answer rests on, and its methods.",
                openapi_extra={"parameters": openapi_parameters(parameters)},
            )
    return router


def _table_route(question: Question) -> Callable[..., Response]:
    def route(request: Request, site: ThisSite, ask: Asker) -> Response:
        arguments = _arguments(question, request, site)

        def answer(repo: Backend, picture: Path | None) -> Table:
            return question.answer(repo, arguments | ({"output": picture} if question.picture else {}))

        return ask(answer)

    return route


def _download_route(question: Question, file: Download) -> Callable[..., Response]:
    def route(request: Request, site: ThisSite, format: file.format_type = file.default_format) -> Response:  # type: ignore[name-defined]
        return exported_file(request, site, question, format)

    return route


def _record_route(question: Question, file: Download | None) -> Callable[..., Response]:
    def route(request: Request, site: ThisSite, format: Literal["json", "txt"] = "json") -> Response:
        arguments = _arguments(question, request, site)
        if file and question.takes("format"):
            arguments["format"] = file.default_format

        def write(repo: Backend, folder: Path) -> Path:
            record = folder / f"record.{format}"

            def answer(output: Path | None) -> Table:
                return question.answer(repo, arguments | {"output": output, "record": record})

            if file:
                file.write(answer, folder, arguments, file.default_format)
            else:
                answer(None)
            return record

        return download(request, site, write)

    return route


def exported_file(request: Request, site: Site, question: Question, format: str) -> Response:
    """Answer with the file that an export writes, for the arguments in the request's address."""
    arguments = _arguments(question, request, site)
    if question.takes("format"):
        arguments["format"] = format

    def write(repo: Backend, folder: Path) -> Path:
        def export(output: Path) -> Table:
            return question.answer(repo, arguments | {"output": output})

        return DOWNLOADS[question.name].write(export, folder, arguments, format)

    return download(request, site, write)


def _arguments(question: Question, request: Request, site: Site) -> dict[str, Any]:
    """Return the request's arguments, with those that hold the work to the server's limits."""
    read = assay_arguments if question.takes("window_min") else read_arguments
    arguments = read(question, request.query_params)
    if question.takes("jobs"):
        arguments["jobs"] = 1  # workers would have connections outside the pool, and no time limit
    if question.takes("progress"):
        arguments["progress"] = _stopping_after(site.settings.query_seconds)
    return arguments


def _stopping_after(seconds: int) -> Callable[[str, int, int], None]:
    """Return a `progress` function that ends work which PostgreSQL's limit on single statements would not."""
    deadline = time.monotonic() + seconds

    def progress(what: str, done: int, total: int) -> None:
        if time.monotonic() > deadline:
            raise DatabaseError(f"The question took too long: over {seconds} s. Select fewer runs.")

    return progress


api = router_of(questions_of(Repository))

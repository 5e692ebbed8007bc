"""Rendering a page that answers a question, or says why it cannot."""

from collections.abc import Callable
from typing import Any

from fastapi import Request, Response

from ionrepo.api.backend import Backend
from ionrepo.schema.runtime.errors import InputError, NotFoundError, collecting_warnings
from ionrepo.web.rendering.layout import page
from ionrepo.web.server.memory import remembered
from ionrepo.web.server.site import Site

AskForPage = Callable[[Backend], dict[str, Any]]  # returns values for the template


def answered(request: Request, site: Site, template: str, ask: AskForPage, **values: Any) -> Response:
    """Render a page with what `ask` returns. A refusal is shown on the page, so that its form stays at hand."""
    status = 200
    with site.pool.repository() as repo, collecting_warnings() as warnings:
        choices = repo.filter_choices()
        try:
            values |= ask(repo)
        except (InputError, NotFoundError) as error:
            values["problem"] = error.message
            status = 404 if isinstance(error, NotFoundError) else 400
    return page(request, template, status, choices=choices, warnings=warnings, **values)


def from_memory(request: Request, ask: AskForPage) -> AskForPage:
    """Return `ask` such that it is spared when only a table is sorted, filtered or turned."""
    return lambda repo: remembered(request, repo, lambda: ask(repo))

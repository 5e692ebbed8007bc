"""Rendering a page that answers a question, or says why it cannot."""

from collections.abc import Callable
from typing import Any

from fastapi import Request, Response

from ionrepo.api.backend import Backend
from ionrepo.schema.runtime.errors import InputError, NotFoundError, collecting_warnings
from ionrepo.web.rendering.fields import Form
from ionrepo.web.rendering.layout import page
from ionrepo.web.rendering.links import Links
from ionrepo.web.rendering.refusals import status_of
from ionrepo.web.server.memory import remembered
from ionrepo.web.server.options import Options
from ionrepo.web.server.site import Site

Arguments = dict[str, Any]  # the value of each of a page's options, by its keyword in Python
AskForPage = Callable[[Backend, Arguments], dict[str, Any]]  # returns values for the template


def answered(request: Request, site: Site, template: str, options: Options, ask: AskForPage, **values: Any) -> Response:
    """Render a page with what `ask` returns. A refusal is shown on the page, so that its form stays at hand.

    The template also gets the `form` of these options, their `arguments`, and the `filter_choices`.
    """
    arguments: Arguments = {}
    with site.pool.repository() as repo, collecting_warnings() as warnings:
        values["filter_choices"] = repo.filter_choices()
        try:
            arguments = options.read(request.query_params)
            values |= ask(repo, arguments)
        except (InputError, NotFoundError) as error:
            values |= {"problem": error.message, "status": status_of(request, error)}
    form = Form(options, request.query_params)
    links = Links(request, arguments)
    return page(request, template, form=form, links=links, arguments=arguments, warnings=warnings, **values)


def from_memory(request: Request, ask: AskForPage) -> AskForPage:
    """Return `ask` such that it is spared when only a table is sorted, filtered or turned."""
    return lambda repo, arguments: remembered(request, repo, lambda: ask(repo, arguments))

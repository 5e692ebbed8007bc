"""Amounts: of all proteins, and within a complex."""

from contextlib import suppress
from typing import Any

from fastapi import APIRouter, Request, Response

from ionrepo.api import Repository
from ionrepo.api.backend import Backend
from ionrepo.reports.tables import grouping_of
from ionrepo.schema.runtime.errors import InputError, NotFoundError
from ionrepo.web.rendering.answers import Arguments, answered, from_memory
from ionrepo.web.server.guards import NEEDS_VIEWER
from ionrepo.web.server.options import FILTER_OPTIONS, Options
from ionrepo.web.server.site import Site, ThisSite

api = APIRouter(dependencies=[NEEDS_VIEWER], tags=["questions"])
pages = APIRouter(dependencies=[NEEDS_VIEWER])

PAGE_METHOD = "profile"  # the amounts that pages show by default. The methods and routes keep their released Hi3.
_PROTEINS = Options.of(Repository.proteins).with_default("method", PAGE_METHOD)
_STOICHIOMETRY = Options.of(Repository.stoichiometry).without("per_run").with_default("method", PAGE_METHOD)


@pages.get("/proteins", openapi_extra=_PROTEINS.in_address)
def proteins_page(request: Request, site: ThisSite) -> Response:
    def ask(repo: Backend, arguments: Arguments) -> dict[str, Any]:
        return {"proteins": repo.proteins(**arguments)}

    return answered(request, site, "amounts/proteins", _PROTEINS, from_memory(request, ask))


@pages.get("/stoichiometry", openapi_extra=_STOICHIOMETRY.in_address)
def stoichiometry_page(request: Request, site: ThisSite) -> Response:
    def ask(repo: Backend, arguments: Arguments) -> dict[str, Any]:
        keywords = dict(arguments)
        proteins = keywords.pop("proteins") or []
        if not (proteins or arguments["complex"] or arguments["pathway"]):
            return {"ratios": None}
        ratios = repo.stoichiometry(proteins, **keywords)
        return {"ratios": ratios, "grouping": grouping_of(ratios)}

    return answered(
        request, site, "amounts/stoichiometry", _STOICHIOMETRY, ask, groupings=stated_groupings(request, site)
    )


def stated_groupings(request: Request, site: Site) -> dict[str, list[str]]:
    """Return what `groupings` does; or nothing, if the filters are at fault, which the page's question then says."""
    with suppress(InputError, NotFoundError):
        return groupings(request, site)
    return {}


@api.get("/groupings", openapi_extra=FILTER_OPTIONS.in_address)
def groupings(request: Request, site: ThisSite) -> dict[str, list[str]]:
    """List the columns that `by` can name, each with its values."""
    with site.pool.repository() as repo:
        return repo.groupings(**FILTER_OPTIONS.read(request.query_params))

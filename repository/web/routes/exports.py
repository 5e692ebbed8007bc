"""The Library page. The routes of the other exports follow from their declarations, in `questions`."""

from typing import Any

from fastapi import APIRouter, Request, Response

from ionrepo.api import Repository
from ionrepo.api.declaration import question_of
from ionrepo.schema.runtime.errors import InputError, NotFoundError
from ionrepo.web.rendering.answers import answered
from ionrepo.web.rendering.downloads import DOWNLOADS, LIBRARY_FORMATS
from ionrepo.web.rendering.fields import Choice
from ionrepo.web.rendering.refusals import status_of
from ionrepo.web.rendering.wording import is_for_a_program
from ionrepo.web.routes.questions import exported_file
from ionrepo.web.server.guards import NEEDS_VIEWER
from ionrepo.web.server.options import FILTER_OPTIONS, Options
from ionrepo.web.server.site import Site, ThisSite

pages = APIRouter(dependencies=[NEEDS_VIEWER])

_FILE = DOWNLOADS["export_library"]
# The method's other options concern predictions for a FASTA, which the web does not take.
_LIBRARY = FILTER_OPTIONS | Options.of(
    Repository.export_library,
    "format",
    "min_runs",
    "fragments",
    "losses",
    "rt_run",
    "estimate_rt",
    "include_flagged",
    "include_unconfident",
).with_default("format", _FILE.default_format)


@pages.get("/library", openapi_extra=_LIBRARY.in_address)
def library_page(request: Request, site: ThisSite) -> Response:
    return _form_page(request, site)


@pages.get("/library/file", openapi_extra=_LIBRARY.in_address)
def library_file(request: Request, site: ThisSite, format: _FILE.format_type = _FILE.default_format) -> Response:  # type: ignore[name-defined]
    """Answer the page's form with the library. After a refusal the form comes back, as it was filled in."""
    try:
        return exported_file(request, site, question_of(Repository.export_library), format)
    except (InputError, NotFoundError) as error:
        if is_for_a_program(request):  # the page's script, whose form is still there
            raise
        return _form_page(request, site, problem=error.message, status=status_of(request, error))


def _form_page(request: Request, site: Site, **refusal: Any) -> Response:
    with site.pool.repository() as repo:
        timed_runs = repo.timed_runs()
    formats = [Choice(name, library_format.title) for name, library_format in LIBRARY_FORMATS.items()]
    return answered(
        request, site, "exports/library", _LIBRARY, lambda *_: {}, timed_runs=timed_runs, formats=formats, **refusal
    )

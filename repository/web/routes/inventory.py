"""What the repository holds: the home page, the search, the list of runs and the guide to the API."""

from typing import Any, Literal, NamedTuple

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from ionrepo.api import Repository
from ionrepo.api.backend import Backend
from ionrepo.schema.runtime.errors import InputError
from ionrepo.web.rendering.answers import Arguments, answered, from_memory
from ionrepo.web.rendering.layout import page
from ionrepo.web.rendering.links import Links, address
from ionrepo.web.rendering.quality import with_verdicts
from ionrepo.web.rendering.tables import as_records
from ionrepo.web.server.guards import NEEDS_VIEWER
from ionrepo.web.server.options import NO_OPTIONS, Options
from ionrepo.web.server.site import ThisSite

api = APIRouter(dependencies=[NEEDS_VIEWER], tags=["questions"])
pages = APIRouter(dependencies=[NEEDS_VIEWER])

_RUNS = Options.of(Repository.runs)
_PLURALS = {"protein": "proteins", "peptide": "peptides", "complex": "complexes", "pathway": "pathways", "run": "runs"}

_Hit = dict[str, Any]  # a row of `Repository.find`


class _CutList(NamedTuple):
    things: str
    n_shown: int
    n_matching: int


@pages.get("/")
def home(request: Request, site: ThisSite) -> Response:
    def ask(repo: Backend, _: Arguments) -> dict[str, Any]:
        holdings = as_records(repo.holdings())
        totals = {
            "runs": sum(row["n_runs"] for row in holdings),
            "organisms": len({row["organism"] for row in holdings}),
            "tissues": len({row["tissue"] for row in holdings}),
            "precursors observed": sum(row["n_precursors"] for row in holdings),
            "fragments observed": sum(row["n_fragments"] for row in holdings),
        }
        return {"holdings": holdings, "totals": totals}

    return answered(request, site, "inventory/home", NO_OPTIONS, ask)


@pages.get("/search")
def search(request: Request, site: ThisSite, q: str = "") -> Response:
    """List what goes by a text. A name that stands for one page leads straight there."""
    text = q.strip()
    try:
        with site.pool.repository() as repo:
            hits = as_records(repo.find(text)) if text else []
    except InputError as error:
        return page(request, "inventory/search", status=400, q=q, problem=error.message)
    links = Links(request)
    exact_hits = [hit for hit in hits if hit["is_exact"]]
    if len(exact_hits) == 1:
        return RedirectResponse(_page_of(exact_hits[0], links), 303)
    if exact_hits and all(hit["kind"] == "protein" for hit in exact_hits):  # a gene or a group, whose page has them all
        return RedirectResponse(links.protein(text), 303)
    linked_hits = [hit | {"link": _page_of(hit, links)} for hit in hits]
    return page(request, "inventory/search", q=q, hits=linked_hits, cut_lists=_cut_lists(hits))


def _page_of(hit: _Hit, links: Links) -> str:
    if hit["kind"] in ("complex", "pathway"):
        return links.page("stoichiometry", **{hit["kind"]: hit["name"]})
    if hit["kind"] == "run":
        return address("runs", hit["name"])
    return links.page(_PLURALS[hit["kind"]], hit["name"])


def _cut_lists(hits: list[_Hit]) -> list[_CutList]:
    """Return the kinds of which more match than were listed."""
    cut_lists = []
    for kind, things in _PLURALS.items():
        of_kind = [hit for hit in hits if hit["kind"] == kind]
        if of_kind and of_kind[0]["n_matching"] > len(of_kind):
            cut_lists.append(_CutList(things=things, n_shown=len(of_kind), n_matching=of_kind[0]["n_matching"]))
    return cut_lists


@pages.get("/runs", openapi_extra=_RUNS.in_address)
def runs_page(request: Request, site: ThisSite) -> Response:
    def ask(repo: Backend, filters: Arguments) -> dict[str, Any]:
        runs = repo.runs(**filters)
        if runs.empty:
            return {"runs": runs}
        verdicts = with_verdicts(repo.qc(**filters))[["run_id", "verdict"]]
        return {"runs": runs.merge(verdicts, how="left")}

    return answered(request, site, "inventory/runs", _RUNS, from_memory(request, ask))


@pages.get("/api")
def api_guide(request: Request) -> Response:
    return page(request, "inventory/api", paths=request.app.openapi()["paths"], server=request.base_url)


@api.get("/openapi.json", include_in_schema=False)
def openapi_description(request: Request) -> dict[str, Any]:
    return request.app.openapi()


@api.get("/terms/{kind}")
def terms(site: ThisSite, kind: Literal["organism", "tissue"], q: str = "") -> list[str]:
    """List the names of organisms or tissues that start with a text."""
    with site.pool.repository() as repo:
        return repo.terms(kind, q)

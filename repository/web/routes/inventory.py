"""What the repository holds: the home page, the search, the list of runs and the guide to the API."""

from typing import Any, Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from ionrepo.api.backend import Backend
from ionrepo.web.rendering.answers import answered, from_memory
from ionrepo.web.rendering.layout import address, page
from ionrepo.web.rendering.tables import as_records
from ionrepo.web.server.guards import NEEDS_VIEWER
from ionrepo.web.server.parameters import Filters
from ionrepo.web.server.site import ThisSite

api = APIRouter(dependencies=[NEEDS_VIEWER], tags=["questions"])
pages = APIRouter(dependencies=[NEEDS_VIEWER])


@pages.get("/")
def home(request: Request, site: ThisSite) -> Response:
    return answered(request, site, "inventory/home", lambda repo: {"holdings": as_records(repo.holdings())})


@pages.get("/search")
def search(request: Request, site: ThisSite, q: str = "") -> Response:
    with site.pool.repository() as repo:
        hits = as_records(repo.find(q.strip()[:300])) if q.strip() else []
    for hit in hits:
        is_set = hit["kind"] in ("complex", "pathway")
        hit["link"] = (
            address(request, "stoichiometry", **{hit["kind"]: hit["name"]})
            if is_set
            else address(request, f"{hit['kind']}s", hit["name"])
        )
    exact = [hit for hit in hits if hit["is_exact"]]
    if len(exact) == 1:
        return RedirectResponse(exact[0]["link"], 303)
    if exact and all(hit["kind"] == "protein" for hit in exact):  # a gene, whose page shows all its proteins
        return RedirectResponse(address(request, "proteins", q.strip()), 303)
    return page(request, "inventory/search", q=q, hits=hits)


@pages.get("/runs")
def runs(request: Request, site: ThisSite, filters: Filters) -> Response:
    def ask(repo: Backend) -> dict[str, Any]:
        table = repo.runs(**filters)
        return {"table": table.merge(repo.qc(**filters)[["run_id", "status"]], how="left") if len(table) else table}

    return answered(request, site, "inventory/runs", from_memory(request, ask))


@pages.get("/api")
def api_guide(request: Request) -> Response:
    return page(request, "inventory/api", paths=request.app.openapi()["paths"])


@api.get("/openapi.json", include_in_schema=False)
def description(request: Request) -> dict[str, Any]:
    return request.app.openapi()


@api.get("/terms/{kind}")
def terms(site: ThisSite, kind: Literal["organism", "tissue"], q: str = "") -> list[str]:
    """List the names of organisms or tissues that start with a text."""
    with site.pool.repository() as repo:
        return repo.terms(kind, q)

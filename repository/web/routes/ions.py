"""The pages that answer questions."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any, Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from ionrepo.api import Repository
from ionrepo.schema.runtime.errors import InputError, NotFoundError, collecting_warnings
from ionrepo.web.rendering.layout import address, page
from ionrepo.web.rendering.responses import Filters
from ionrepo.web.routes.questions import Companions, Count, Method
from ionrepo.web.server.guards import NEEDS_VIEWER
from ionrepo.web.server.memory import remembered
from ionrepo.web.server.site import Site, ThisSite

router = APIRouter(dependencies=[NEEDS_VIEWER])


def answered(
    request: Request, site: Site, template: str, ask: Callable[[Repository], dict[str, Any]], **values: Any
) -> Response:
    """Render a page with what `ask` returns. A refusal is shown on the page, so that its form stays at hand."""
    choices, status = defaultdict(list), 200
    with site.pool.repository() as repo, collecting_warnings() as warnings:
        for row in repo._filter_choices():
            choices[row["filter"]].append(row["value"])
        try:
            values |= ask(repo)
        except (InputError, NotFoundError) as error:
            values["problem"], status = str(error), 404 if isinstance(error, NotFoundError) else 400
    return page(request, template, status, choices=choices, warnings=warnings, **values)


def _kept(request: Request, ask: Callable[[Repository], dict[str, Any]]) -> Callable[[Repository], dict[str, Any]]:
    """`ask`, spared when only a table is sorted, filtered or turned."""
    return lambda repo: remembered(request, repo, lambda: ask(repo))


@router.get("/")
def home(request: Request, site: ThisSite) -> Response:
    return answered(request, site, "home", lambda repo: {"holdings": repo._holdings({})})


@router.get("/search")
def search(request: Request, site: ThisSite, q: str = "") -> Response:
    with site.pool.repository() as repo:
        hits = repo._find(q.strip()[:300]) if q.strip() else []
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
    return page(request, "search", q=q, hits=hits)


@router.get("/proteins")
def proteins(
    request: Request, site: ThisSite, filters: Filters, method: Method = "profile", include_unconfident: bool = False
) -> Response:
    def ask(repo: Repository) -> dict[str, Any]:
        return {"table": repo._protein_groups(filters, include_unconfident, method)}

    return answered(request, site, "proteins", _kept(request, ask), method=method)


@router.get("/proteins/{name:path}")
def protein(
    request: Request,
    site: ThisSite,
    filters: Filters,
    name: str,
    peptides: Count = 3,
    fragments: Count = 3,
    companions: Companions = 0,
    method: Method = "profile",
    by: str = "tissue",
    include_unconfident: bool = False,
) -> Response:
    size = {"peptides": peptides, "fragments": fragments, "companions": companions}

    def ask(repo: Repository) -> dict[str, Any]:
        found = repo._protein(name, filters, peptides, fragments, companions, include_unconfident, method, by)
        asked = {own for row in found["peptides"] if row["relation"] == "target" for own in row["protein"].split(";")}
        return found | {
            "targets": [entry for entry in found["entries"] if entry["accession"] in asked],
            "coverage": repo._coverage(found["peptides"]),
            "groupings": repo._groupings(filters),
        }

    return answered(
        request, site, "protein", _kept(request, ask), name=name, size=size, method=method, by=by, in_tens=_in_tens
    )


def _in_tens(sequence: str, stretches: list[list[int]]) -> Iterator[tuple[int, list[tuple[str, bool]]]]:
    """Cut a sequence into blocks of ten: each with its first residue's number, and its seen and unseen pieces."""
    seen = {place for first, last in stretches for place in range(first - 1, last)}
    for start in range(0, len(sequence), 10):
        pieces = groupby(range(start, min(start + 10, len(sequence))), seen.__contains__)
        yield start + 1, [("".join(sequence[place] for place in places), is_seen) for is_seen, places in pieces]


@router.get("/peptides/{name:path}")
def peptide(
    request: Request,
    site: ThisSite,
    filters: Filters,
    name: str,
    by: Literal["tissue", "experiment"] = "tissue",
    mirror: str = "",
    include_unconfident: bool = False,
) -> Response:
    def ask(repo: Repository) -> dict[str, Any]:
        precursors = repo._precursors(name, filters, include_unconfident)
        if not (runs := sorted({run for row in precursors for run in row["runs_with_spectrum"]})):
            seen_in = [row | {"run": run} for row in precursors for run in row["runs"]]
            return {"precursors": precursors, "seen_in": seen_in}
        ions = repo.spectrum(name, include_unconfident=include_unconfident, **filters)
        patterns = ions.drop_duplicates(["peptidoform", "charge", "channel", "pattern"])
        return {"precursors": precursors, "ions": ions, "patterns": patterns, "runs": runs}

    return answered(request, site, "peptide", _kept(request, ask), name=name, by=by, mirror=mirror)


@router.get("/runs")
def runs(request: Request, site: ThisSite, filters: Filters) -> Response:
    def ask(repo: Repository) -> dict[str, Any]:
        table = repo.runs(**filters)
        return {"table": table.merge(repo.qc(**filters)[["run_id", "status"]], how="left") if len(table) else table}

    return answered(request, site, "runs", _kept(request, ask))


@router.get("/api")
def api_guide(request: Request) -> Response:
    return page(request, "api", paths=request.app.openapi()["paths"])

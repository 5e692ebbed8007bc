"""The pages of proteins and peptides."""

import json
from collections.abc import Iterator
from itertools import groupby
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response

from ionrepo.api.backend import Backend
from ionrepo.schema.runtime.errors import collecting_warnings
from ionrepo.schema.runtime.messages import in_words
from ionrepo.web.rendering.answers import answered, from_memory
from ionrepo.web.rendering.tables import as_records
from ionrepo.web.rendering.wording import ApiWording
from ionrepo.web.server.guards import NEEDS_VIEWER
from ionrepo.web.server.parameters import TAKES_FILTERS, Filters, Scope, known_parameters
from ionrepo.web.server.site import ThisSite

api = APIRouter(dependencies=[NEEDS_VIEWER], tags=["questions"])
pages = APIRouter(dependencies=[NEEDS_VIEWER])
Count = Annotated[int, Query(ge=1, le=50)]
Companions = Annotated[int, Query(ge=0, le=10)]
Method = Literal["hi3", "profile"]


@pages.get("/proteins")
def proteins(
    request: Request, site: ThisSite, filters: Filters, method: Method = "profile", include_unconfident: bool = False
) -> Response:
    def ask(repo: Backend) -> dict[str, Any]:
        return {"table": repo.proteins(method=method, include_unconfident=include_unconfident, **filters)}

    return answered(request, site, "amounts/proteins", from_memory(request, ask), method=method)


@pages.get("/proteins/{name:path}")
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
    size: dict[str, Any] = {"peptides": peptides, "fragments": fragments, "companions": companions}

    def ask(repo: Backend) -> dict[str, Any]:
        found = repo.protein_overview(
            name, method=method, by=by, include_unconfident=include_unconfident, **size, **filters
        )
        asked = {own for row in found["peptides"] if row["relation"] == "target" for own in row["protein"].split(";")}
        return found | {
            "targets": [entry for entry in found["entries"] if entry["accession"] in asked],
            "groupings": repo.groupings(**filters),
        }

    return answered(
        request,
        site,
        "ions/protein",
        from_memory(request, ask),
        name=name,
        size=size,
        method=method,
        by=by,
        in_tens=_in_tens,
    )


def _in_tens(sequence: str, stretches: list[list[int]]) -> Iterator[tuple[int, list[tuple[str, bool]]]]:
    """Cut a sequence into blocks of ten: each with its first residue's number, and its seen and unseen pieces."""
    seen = {place for first, last in stretches for place in range(first - 1, last)}
    for start in range(0, len(sequence), 10):
        pieces = groupby(range(start, min(start + 10, len(sequence))), seen.__contains__)
        yield start + 1, [("".join(sequence[place] for place in places), is_seen) for is_seen, places in pieces]


@pages.get("/peptides/{name:path}")
def peptide(
    request: Request,
    site: ThisSite,
    filters: Filters,
    name: str,
    by: Literal["tissue", "experiment"] = "tissue",
    mirror: str = "",
    include_unconfident: bool = False,
) -> Response:
    def ask(repo: Backend) -> dict[str, Any]:
        precursors = as_records(repo.precursors(name, include_unconfident=include_unconfident, **filters))
        if not (runs := sorted({run for row in precursors for run in row["runs_with_spectrum"]})):
            seen_in = [row | {"run": run} for row in precursors for run in row["runs"]]
            return {"precursors": precursors, "seen_in": seen_in}
        ions = repo.spectrum(name, include_unconfident=include_unconfident, **filters)
        patterns = ions.drop_duplicates(["peptidoform", "charge", "channel", "pattern"])
        return {"precursors": precursors, "ions": ions, "patterns": patterns, "runs": runs}

    return answered(request, site, "ions/peptide", from_memory(request, ask), name=name, by=by, mirror=mirror)


@api.get("/proteins/{name:path}", openapi_extra=TAKES_FILTERS)
def protein_overview(
    request: Request,
    site: ThisSite,
    scope: Scope,
    name: str,
    peptides: Count = 3,
    fragments: Count = 3,
    companions: Companions = 0,
) -> Response:
    """Show a protein at a glance: `entries`, `ion_map`, `abundance` by Hi3, `peptides`, `coverage` and `warnings`."""
    with site.pool.repository() as repo, collecting_warnings() as warnings:
        parts = repo.protein_overview(name, peptides=peptides, fragments=fragments, companions=companions, **scope)
    parts["warnings"] = [in_words(warning, ApiWording(known_parameters(request))) for warning in warnings]
    return Response(json.dumps(parts, default=vars), media_type="application/json")

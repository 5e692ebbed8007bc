"""The questions of the JSON API. Each is the command of its name, and takes its options."""

import json
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response

from ionrepo.schema.runtime.errors import collecting_warnings
from ionrepo.web.rendering.responses import Asker, Filters, Many, Scope
from ionrepo.web.server.guards import NEEDS_VIEWER
from ionrepo.web.server.site import ThisSite

router = APIRouter(dependencies=[NEEDS_VIEWER], tags=["questions"])
Count = Annotated[int, Query(ge=1, le=50)]
Method = Literal["hi3", "profile"]
Companions = Annotated[int, Query(ge=0, le=10)]


@router.get("/openapi.json", include_in_schema=False)
def description(request: Request) -> dict[str, Any]:
    return request.app.openapi()


@router.get("/runs")
def runs(ask: Asker, filters: Filters) -> Response:
    """The stored runs."""
    return ask(lambda repo, _: repo.runs(**filters))


@router.get("/stats")
def stats(ask: Asker, filters: Filters, variation: bool = False, map_ions_only: bool = False) -> Response:
    """Counts, and how often targets and decoys replicate; with `variation`, the CVs of f1, f2 and p1."""
    options: dict[str, Any] = {"variation": variation, "map_ions_only": map_ions_only, **filters}
    return ask(lambda repo, output: repo.stats(output=output, jobs=1, **options))  # workers would have no time limit


@router.get("/holdings")
def holdings(ask: Asker, filters: Filters) -> Response:
    """Runs and identifications per organism and tissue."""
    return ask(lambda repo, _: repo._holdings(filters))


@router.get("/find")
def find(ask: Asker, q: Annotated[str, Query(min_length=1, max_length=300)]) -> Response:
    """Proteins, peptides, complexes, pathways and runs that go by a text."""
    return ask(lambda repo, _: repo._find(q.strip()))


@router.get("/terms/{kind}")
def terms(site: ThisSite, kind: Literal["organism", "tissue"], q: str = "") -> list[str]:
    """Names of organisms or tissues that start with a text."""
    with site.pool.repository() as repo:
        return repo._terms(kind, q)


@router.get("/proteins")
def proteins(ask: Asker, filters: Filters, method: Method = "hi3", include_unconfident: bool = False) -> Response:
    """Protein groups, the most often seen first."""
    return ask(lambda repo, _: repo._protein_groups(filters, include_unconfident, method))


@router.get("/proteins/{name:path}")
def protein(
    site: ThisSite,
    filters: Filters,
    name: str,
    peptides: Count = 3,
    fragments: Count = 3,
    companions: Companions = 0,
    include_unconfident: bool = False,
) -> Response:
    """A protein at a glance, with Hi3 amounts: `entries`, `ion_map`, `abundance`, `peptides` and `warnings`."""
    with site.pool.repository() as repo, collecting_warnings() as warnings:
        found = repo._protein(name, filters, peptides, fragments, companions, include_unconfident)
    return Response(json.dumps({**found, "warnings": warnings}, default=vars), media_type="application/json")


@router.get("/ionmap")
def ionmap(
    ask: Asker,
    scope: Scope,
    protein: Many,
    peptide: Many,
    peptides: Count = 3,
    fragments: Count = 3,
    companions: Companions = 0,
    explain: bool = False,
) -> Response:
    """The ions that identify proteins, or peptides, most reliably."""
    options: dict[str, Any] = {"peptides": peptides, "fragments": fragments, "companions": companions}
    options |= {"peptide": peptide, "explain": explain}
    return ask(lambda repo, output: repo.ionmap(protein, output=output, **options, **scope))


@router.get("/spectrum")
def spectrum(
    ask: Asker,
    scope: Scope,
    peptide: str,
    per_run: bool = False,
    mirror: str | None = None,
    by: Literal["experiment", "tissue"] | None = None,
) -> Response:
    """A peptide's consensus spectrum and patterns, or its spectra run by run."""
    return ask(
        lambda repo, output: repo.spectrum(peptide, per_run=per_run, mirror=mirror, by=by, output=output, **scope)
    )


@router.get("/peptides")
def peptides(ask: Asker, scope: Scope, protein: Many, splits: bool = False) -> Response:
    """A protein's peptides along its sequence, and those of its isoforms and orthologues."""
    return ask(lambda repo, output: repo.peptides(protein, splits=splits, output=output, **scope))


@router.get("/coverage")
def coverage(ask: Asker, scope: Scope, protein: Many) -> Response:
    """Proteins' sequences, the share of each that their peptides cover, and those stretches."""
    return ask(lambda repo, _: repo._coverage(repo.peptides(protein, **scope).to_dict("records")))


@router.get("/precursors")
def precursors(ask: Asker, filters: Filters, peptide: str, include_unconfident: bool = False) -> Response:
    """What is known of a peptide's precursors, also where their runs name no fragments."""
    return ask(lambda repo, _: repo._precursors(peptide, filters, include_unconfident))

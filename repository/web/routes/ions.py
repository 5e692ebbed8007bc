"""The pages of one protein and of one peptide."""

import json
import re
from itertools import groupby
from typing import Any, NamedTuple

from fastapi import APIRouter, Request, Response

from ionrepo.api import Repository
from ionrepo.api.backend import Backend
from ionrepo.schema.runtime.errors import collecting_warnings
from ionrepo.web.rendering.answers import Arguments, answered, from_memory
from ionrepo.web.rendering.tables import as_records
from ionrepo.web.rendering.wording import words_for
from ionrepo.web.routes.amounts import PAGE_METHOD
from ionrepo.web.server.guards import NEEDS_VIEWER
from ionrepo.web.server.options import FILTER_OPTIONS, Options
from ionrepo.web.server.parameters import as_pasted
from ionrepo.web.server.site import ThisSite

api = APIRouter(dependencies=[NEEDS_VIEWER], tags=["questions"])
pages = APIRouter(dependencies=[NEEDS_VIEWER])

_OVERVIEW = (
    Options.of(Repository.ionmap, "peptides", "fragments", "companions", "include_unconfident")
    | Options.of(Repository.abundance, "method", "by", "pool_studies")
    | FILTER_OPTIONS
)
_PROTEIN_PAGE = _OVERVIEW.with_default("method", PAGE_METHOD)
_PEPTIDE_FIGURES = Options.of(Repository.spectrum, "mirror", "by").with_default("by", "tissue")
_PRECURSORS = Options.of(Repository.precursors).without("peptide")
_PEPTIDE_PAGE = _PEPTIDE_FIGURES | _PRECURSORS
_BLOCK_RESIDUES = 10


class _Piece(NamedTuple):
    residues: str
    is_seen: bool


class _Block(NamedTuple):
    first_residue: int  # counted from 1
    pieces: list[_Piece]


@pages.get("/proteins/{name:path}", openapi_extra=_PROTEIN_PAGE.in_address)
def protein_page(request: Request, site: ThisSite, name: str) -> Response:
    def ask(repo: Backend, arguments: Arguments) -> dict[str, Any]:
        overview = repo.protein_overview(name, **arguments)
        return {
            "entries": _target_entries(overview),
            "ion_map": overview["ion_map"],
            "mapped_proteins": as_pasted(ion.protein for ion in overview["ion_map"]),
            "abundance": overview["abundance"],
            "grouping": _grouping_of(overview["abundance"]),
            "groupings": repo.groupings(**FILTER_OPTIONS.pick(arguments)),
            "peptides": overview["peptides"],
            "sequences": [row | {"blocks": _in_blocks(row)} for row in overview["coverage"]],
        }

    return answered(request, site, "ions/protein", _PROTEIN_PAGE, from_memory(request, ask), name=name, entries=[])


def _target_entries(overview: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """Return the `gene`, `names` and `coverage` of each accession that was asked for, but not of its relatives."""
    target_groups = {row["protein"] for row in overview["peptides"] if row["relation"] == "target"}
    accessions = {accession for group in target_groups for accession in group.split(";")}
    coverage = {row["accession"]: row["coverage"] for row in overview["coverage"]}
    targets = []
    for entry in overview["entries"]:
        if entry["accession"] in accessions:
            description = re.split(r" (?:OS|GN)=", entry["description"] or "")[0]  # without UniProt's further fields
            names = dict.fromkeys(filter(None, [description, entry["accession"], entry["entry_name"]]))
            targets.append({"gene": entry["gene"], "names": list(names), "coverage": coverage.get(entry["accession"])})
    return targets


def _grouping_of(amounts: list[dict[str, Any]]) -> str | None:
    """Return the name of the column that amounts are grouped by, which is the one before `channel`."""
    if not amounts:
        return None
    columns = list(amounts[0])
    return columns[columns.index("channel") - 1]


def _in_blocks(coverage: dict[str, Any]) -> list[_Block]:
    """Cut a sequence into blocks of ten residues, and each of these into its seen and its unseen pieces."""
    sequence = coverage["sequence"]
    seen_places = {place for first, last in coverage["stretches"] for place in range(first - 1, last)}
    blocks = []
    for start in range(0, len(sequence), _BLOCK_RESIDUES):
        places = range(start, min(start + _BLOCK_RESIDUES, len(sequence)))
        pieces = [
            _Piece("".join(sequence[place] for place in stretch), is_seen)
            for is_seen, stretch in groupby(places, key=lambda place: place in seen_places)
        ]
        blocks.append(_Block(first_residue=start + 1, pieces=pieces))
    return blocks


@pages.get("/peptides/{name:path}", openapi_extra=_PEPTIDE_PAGE.in_address)
def peptide_page(request: Request, site: ThisSite, name: str) -> Response:
    def ask(repo: Backend, arguments: Arguments) -> dict[str, Any]:
        selection = _PRECURSORS.pick(arguments)
        precursors = as_records(repo.precursors(name, **selection))
        runs_with_spectrum = sorted({run for precursor in precursors for run in precursor["runs_with_spectrum"]})
        values: dict[str, Any] = {"precursors": precursors, "runs_with_spectrum": runs_with_spectrum}
        if runs_with_spectrum:
            values["ions"] = repo.spectrum(name, **selection)
            values["patterns"] = values["ions"].drop_duplicates(["peptidoform", "charge", "channel", "pattern"])
        else:
            values["sightings"] = [precursor | {"run": run} for precursor in precursors for run in precursor["runs"]]
        return values

    return answered(request, site, "ions/peptide", _PEPTIDE_PAGE, from_memory(request, ask), name=name)


@api.get("/proteins/{name:path}", openapi_extra=_OVERVIEW.in_address)
def protein_overview(request: Request, site: ThisSite, name: str) -> Response:
    """Show a protein at a glance: `entries`, `ion_map`, `abundance`, `peptides`, `coverage` and `warnings`."""
    with site.pool.repository() as repo, collecting_warnings() as warnings:
        overview = repo.protein_overview(name, **_OVERVIEW.read(request.query_params))
    overview["warnings"] = list(map(words_for(request), warnings))
    return Response(json.dumps(overview, default=vars), media_type="application/json")

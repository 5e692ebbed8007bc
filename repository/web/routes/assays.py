"""Designing a targeted assay, and downloading it or a spectral library."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BeforeValidator

from ionrepo.api import Repository
from ionrepo.reports.tables import as_rows
from ionrepo.schema.runtime.errors import InputError
from ionrepo.web.rendering.responses import Asker, Many, Scope, download
from ionrepo.web.routes.ions import answered
from ionrepo.web.routes.questions import Companions, Count
from ionrepo.web.server.guards import NEEDS_VIEWER
from ionrepo.web.server.site import ThisSite

api = APIRouter(dependencies=[NEEDS_VIEWER], tags=["questions"])
pages = APIRouter(dependencies=[NEEDS_VIEWER])
_MOST_PROTEINS = 300
Tool = Literal["openswath", "diann", "spectronaut", "skyline", "mzspeclib", "msp"]
_TOOLS = {  # each one's own name, and its files' ending
    **{"openswath": ("OpenSWATH", "tsv"), "diann": ("DIA-NN", "tsv"), "spectronaut": ("Spectronaut", "tsv")},
    **{"skyline": ("Skyline", "csv"), "mzspeclib": ("mzSpecLib", "mzSpecLib.txt"), "msp": ("MSP", "msp")},
}


def pasted_names(text: str) -> list[str]:
    """Split a pasted list at spaces, commas and lines. A semicolon between two names keeps a protein group together."""
    return list(dict.fromkeys(filter(None, (name.strip(";\"'") for name in re.split(r"[\s,]+", text)))))


async def _design(
    scope: Scope,
    protein: Many,
    add: Many,
    drop: Many,
    proteins: Annotated[str, Query(description="A pasted list. Unlike with `protein`, unknown names only warn.")] = "",
    peptides: Count = 3,
    fragments: Count = 3,
    rt_run: str | None = None,
    window_min: Annotated[float | None, BeforeValidator(lambda typed: typed or None), Query()] = None,
    estimate_rt: bool = False,
) -> dict[str, Any]:
    """Collect the arguments of `Repository.assay`. A form sends its window even when no run is chosen."""
    design: dict[str, Any] = {"proteins": protein + pasted_names(proteins), "skip_unknown": bool(proteins)}
    design |= {"add": list(dict.fromkeys(add)), "drop": list(dict.fromkeys(drop))}
    design |= {"peptides": peptides, "fragments": fragments, "estimate_rt": estimate_rt}
    return design | {"rt_run": rt_run or None, "window_min": window_min if rt_run else None, **scope}


Design = Annotated[Any, Depends(_design)]


def _split(design: dict[str, Any]) -> tuple[list[str], dict[str, Any]]:
    """The proteins, and the keyword arguments."""
    options = dict(design)
    if len(names := options.pop("proteins")) > _MOST_PROTEINS:
        raise InputError(f"An assay has at most {_MOST_PROTEINS} proteins here, and this list has {len(names):,}.")
    return names, options


@pages.get("/assay")
def assay_page(request: Request, site: ThisSite, design: Design, undo: str = "") -> Response:
    # A button can add to its form's address, but not take from it. Of two changes to a peptide, the later one holds.
    sent = request.query_params.multi_items()
    if undo or set(design["add"]) & set(design["drop"]):
        swaps = {value: name for name, value in sent if name in ("add", "drop") and undo not in (value, "all")}
        kept = [(name, value) for name, value in sent if value and name not in ("add", "drop", "undo")]
        return RedirectResponse(f"/assay?{urlencode(kept + [(name, value) for value, name in swaps.items()])}", 303)

    def ask(repo: Repository) -> dict[str, Any]:
        names, options = _split(design)
        if not names:
            return {}
        table = repo.assay(names, **options)
        columns, rows = as_rows(table)
        by_protein: dict[str, list[dict[str, Any]]] = {}
        for row in rows:
            by_protein.setdefault(row[0], []).append(dict(zip(columns, row, strict=True)))
        targets = table[table["is_chosen"]].drop_duplicates(["peptidoform", "charge", "channel"])
        return {"by_protein": by_protein, "targets": targets}

    with site.pool.repository() as repo:
        runs = repo._timed_runs()
    return answered(request, site, "assay", ask, design=design, runs=runs, tools=_TOOLS)


@pages.get("/library")
def library_page(request: Request, site: ThisSite) -> Response:
    return answered(request, site, "library", lambda repo: {"runs": repo._timed_runs()}, tools=_TOOLS)


@api.get("/assay")
def assay(ask: Asker, design: Design) -> Response:
    """Proteins' precursors, whether an assay takes each and why, and its window. The picture is the schedule."""
    names, options = _split(design)
    return ask(lambda repo, output: repo.assay(names, output=output, **options))


@api.get("/isolation-list")
def isolation_list(site: ThisSite, design: Design, format: Literal["exploris", "qexactive"] = "exploris") -> Response:
    """An assay's precursors as a PRM isolation list."""
    names, options = _split(design)

    def write(repo: Repository, file: Path) -> Any:
        return repo.export_isolation_list(file, names, format=format, **options)

    return download(site, f"isolation_list_{format}.csv", write)


@api.get("/transitions")
def transitions(site: ThisSite, design: Design, format: Tool = "skyline", companions: Companions = 0) -> Response:
    """Proteins' ion maps, or an assay, as a transition list. A pasted list gets estimates of the times it needs."""
    names, options = _split(design)
    # Such precursors would be left out with a warning, which a browser does not show.
    options["estimate_rt"] |= options["skip_unknown"] and format in ("openswath", "diann", "spectronaut")

    def write(repo: Repository, file: Path) -> Any:
        return repo.export_transitions(file, names, format=format, companions=companions, **options)

    return download(site, f"transitions_{format}.{_TOOLS[format][1]}", write)


@api.get("/library")
def library(
    site: ThisSite,
    filters: Scope,
    format: Tool = "openswath",
    min_runs: Annotated[int, Query(ge=1, le=10**6)] = 1,
    rt_run: str | None = None,
    estimate_rt: bool = False,
) -> Response:
    """The consensus spectra as a spectral library."""
    return download(
        site,
        f"library_{format}.{_TOOLS[format][1]}",
        lambda repo, file: repo.export_library(
            file, format=format, min_runs=min_runs, rt_run=rt_run, estimate_rt=estimate_rt, **filters
        ),
    )

"""Designing a targeted assay, and downloading it or a spectral library."""

from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from ionrepo.api import Repository
from ionrepo.api.backend import Backend
from ionrepo.api.declaration import Question, as_frame, question_of
from ionrepo.reports.tables import as_rows
from ionrepo.web.rendering.answers import answered
from ionrepo.web.rendering.downloads import LIBRARY_FORMATS
from ionrepo.web.server.guards import NEEDS_VIEWER
from ionrepo.web.server.parameters import Sent, openapi_parameters, read_arguments, web_parameters
from ionrepo.web.server.site import ThisSite

pages = APIRouter(dependencies=[NEEDS_VIEWER])
_ASSAY = question_of(Repository.assay)
_NEEDING_TIMES = ("openswath", "diann", "spectronaut")


def assay_arguments(question: Question, sent: Sent) -> dict[str, Any]:
    """Return the arguments of an assay or one of its lists, as its form means them."""
    arguments = read_arguments(question, sent)
    if "rt_run" not in arguments:  # a form sends its window even when no run is chosen
        arguments.pop("window_min", None)
    if sent.get("proteins") and sent.get("format") in _NEEDING_TIMES:  # or a pasted list would lose precursors
        arguments["estimate_rt"] = True
    return arguments


@pages.get("/assay", openapi_extra={"parameters": openapi_parameters(web_parameters(_ASSAY))})
def assay_page(request: Request, site: ThisSite, undo: str = "") -> Response:
    arguments = assay_arguments(_ASSAY, request.query_params)
    design = {name: parameter.default or () for name, parameter in _ASSAY.parameters.items()} | arguments
    # A button can add to its form's address, but not take from it. Of two changes to a peptide, the later one holds.
    sent = request.query_params.multi_items()
    if undo or set(design["add"]) & set(design["drop"]):
        swaps = {value: name for name, value in sent if name in ("add", "drop") and undo not in (value, "all")}
        kept = [(name, value) for name, value in sent if value and name not in ("add", "drop", "undo")]
        return RedirectResponse(f"/assay?{urlencode(kept + [(name, value) for value, name in swaps.items()])}", 303)

    def ask(repo: Backend) -> dict[str, Any]:
        if "proteins" not in arguments:
            return {}
        table = as_frame(_ASSAY.answer(repo, arguments))
        columns, rows = as_rows(table)
        by_protein: dict[str, list[dict[str, Any]]] = {}
        for row in rows:
            by_protein.setdefault(row[0], []).append(dict(zip(columns, row, strict=True)))
        targets = table[table["is_chosen"]].drop_duplicates(["peptidoform", "charge", "channel"])
        return {"by_protein": by_protein, "targets": targets}

    with site.pool.repository() as repo:
        runs = repo.timed_runs()
    return answered(request, site, "assays/assay", ask, design=design, runs=runs, tools=LIBRARY_FORMATS)


@pages.get("/library")
def library_page(request: Request, site: ThisSite) -> Response:
    return answered(request, site, "exports/library", lambda repo: {"runs": repo.timed_runs()}, tools=LIBRARY_FORMATS)

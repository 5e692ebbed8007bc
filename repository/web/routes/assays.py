"""Designing a targeted assay. The page's address holds the whole design, and its downloads are made from that."""

from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from ionrepo.api import Repository
from ionrepo.api.backend import Backend
from ionrepo.api.declaration import Question, as_frame, question_of
from ionrepo.schema.runtime.errors import collecting_warnings
from ionrepo.web.rendering.answers import Arguments, answered
from ionrepo.web.rendering.assays import assay_overview, precursor_name
from ionrepo.web.rendering.downloads import LIBRARY_FORMATS
from ionrepo.web.rendering.links import Links
from ionrepo.web.rendering.tables import as_records
from ionrepo.web.server.guards import NEEDS_VIEWER
from ionrepo.web.server.options import FILTER_OPTIONS, Options
from ionrepo.web.server.parameters import PASTED, Sent, as_pasted, read_arguments
from ionrepo.web.server.site import ThisSite

pages = APIRouter(dependencies=[NEEDS_VIEWER])

_ASSAY = question_of(Repository.assay)
_DESIGN = Options.of(Repository.assay)
_MAP_SIZE = Options.of(Repository.ionmap, "peptides", "fragments")
_PROPOSAL = _MAP_SIZE | Options.of(Repository.ionmap, "include_unconfident") | FILTER_OPTIONS
_MAP = _PROPOSAL | Options.of(Repository.ionmap, "proteins", "companions")
_SWAPS = ("add", "drop")
_FORMATS_NEEDING_TIMES = ("openswath", "diann", "spectronaut")
_TRANSITION_LISTS = {name: LIBRARY_FORMATS[name].title for name in ("skyline", *_FORMATS_NEEDING_TIMES)}
_ISOLATION_LISTS = {"exploris": "Exploris or Tribrid", "qexactive": "Q Exactive"}


def assay_arguments(question: Question, sent: Sent) -> dict[str, Any]:
    """Return the arguments of an assay or one of its lists, as its form means them."""
    arguments = read_arguments(question, sent)
    if "rt_run" not in arguments:  # a form sends its window even when no run is chosen
        arguments.pop("window_min", None)
    if sent.get(PASTED) and sent.get("format") in _FORMATS_NEEDING_TIMES:  # or a pasted list would lose precursors
        arguments["estimate_rt"] = True
    return arguments


@pages.get("/assay", openapi_extra=_DESIGN.in_address)
def assay_page(request: Request, site: ThisSite, undo: str = "") -> Response:
    """Show an assay. `undo` takes back the swap of one peptide, or "all" swaps."""
    sent = request.query_params
    if undo or set(sent.getlist("add")) & set(sent.getlist("drop")):
        return RedirectResponse(_with_swaps_settled(sent, undo), 303)

    def ask(repo: Backend, design: Arguments) -> dict[str, Any]:
        if not design["proteins"]:
            return {}
        precursors = as_frame(_ASSAY.answer(repo, assay_arguments(_ASSAY, sent)))
        return {"assay": assay_overview(precursors, added=design["add"], dropped=design["drop"])}

    with site.pool.repository() as repo:
        timed_runs = repo.timed_runs()
    return answered(
        request,
        site,
        "assays/assay",
        _DESIGN,
        ask,
        assay=None,
        timed_runs=timed_runs,
        isolation_lists=_ISOLATION_LISTS,
        transition_lists=_TRANSITION_LISTS,
    )


def _with_swaps_settled(sent: Sent, undo: str) -> str:
    """Return the page's address without the swaps that are undone. Of two swaps of one peptide, the later one holds.

    This takes a redirect, as a button can add to its form's address, but cannot take from it.
    """
    settings = []
    swap_of_peptide = {}
    for name, text in sent.multi_items():
        if name in _SWAPS:
            if undo not in (text, "all"):
                swap_of_peptide[text] = name
        elif text and name != "undo":
            settings.append((name, text))
    swaps = [(swap, peptide) for peptide, swap in swap_of_peptide.items()]
    return f"/assay?{urlencode(settings + swaps)}"


@pages.get("/assay/of-map", openapi_extra=_MAP.in_address)
def assay_of_map(request: Request, site: ThisSite) -> Response:
    """Lead to the assay that has exactly the precursors of an ion map with companions.

    A companion's map takes no shared peptide, but its assay may propose one. Swaps make up for that.
    """
    arguments = _MAP.read(request.query_params)
    proposal_arguments = _PROPOSAL.pick(arguments)
    with site.pool.repository() as repo, collecting_warnings():  # the page that this leads to gives them
        ions = as_records(
            repo.ionmap(arguments["proteins"] or [], companions=arguments["companions"], **proposal_arguments)
        )
        proteins = list(dict.fromkeys(ion["protein"] for ion in ions))
        candidates = as_records(repo.assay(proteins, **proposal_arguments))
    mapped = {precursor_name(ion) for ion in ions}
    proposed = {precursor_name(candidate) for candidate in candidates if candidate["is_chosen"]}
    assay = Links(request).page(
        "assay",
        proteins=as_pasted(proteins),
        add=sorted(mapped - proposed),
        drop=sorted(proposed - mapped),
        **_MAP_SIZE.pick(arguments),
    )
    return RedirectResponse(assay, 303)

"""Comparing groups of samples, and keeping comparisons under a name."""

from typing import Any

from fastapi import APIRouter, Request, Response

from ionrepo.api import Repository
from ionrepo.api.backend import Backend
from ionrepo.reports.comparison_tables import SIGNIFICANT_Q, comparison_headings, comparison_summary
from ionrepo.web.jobs.kinds import json_rows
from ionrepo.web.rendering.answers import Arguments, answered, from_memory
from ionrepo.web.rendering.links import address
from ionrepo.web.routes.amounts import stated_groupings
from ionrepo.web.server import forms
from ionrepo.web.server.forms import Posted
from ionrepo.web.server.guards import NEEDS_VIEWER, Uploader
from ionrepo.web.server.options import NO_OPTIONS, Options, Text
from ionrepo.web.server.parameters import CARRIED, pasted_names
from ionrepo.web.server.site import ThisSite

api = APIRouter(tags=["comparisons"])
pages = APIRouter(dependencies=[NEEDS_VIEWER])

_COMPARE = Options.of(Repository.compare)

ComparisonToSave: Any = _COMPARE.json_body("ComparisonToSave", name=(Text, ...))
SavedComparison: Any = Options.of(Repository.remove_comparison).json_body("SavedComparison")


@api.post("/comparisons")
def save_comparison(site: ThisSite, account: Uploader, comparison: ComparisonToSave) -> dict[str, Any]:
    """Save a comparison under a name. It takes the options of /compare, and answers with its row in `comparisons`."""
    arguments = dict(comparison)
    name = arguments.pop("name")
    with site.pool.repository(account) as repo:
        repo.compare(**arguments, save=name)
        saved = repo.comparisons()
    return {"comparisons": json_rows(saved[saved["comparison"] == name.strip()])}


@api.post("/comparisons/remove")
def remove_comparison(site: ThisSite, account: Uploader, saved: SavedComparison) -> dict[str, Any]:
    """Forget a saved comparison. Answers with its row, as the only one in `comparisons`."""
    with site.pool.repository(account) as repo:
        return {"comparisons": json_rows(repo.remove_comparison(saved.name))}


@pages.get("/compare", openapi_extra=_COMPARE.in_address)
def compare_page(request: Request, site: ThisSite) -> Response:
    groupings = {column: values for column, values in stated_groupings(request, site).items() if len(values) > 1}
    options = _COMPARE
    if groupings and options.parameters["by"].default not in groupings:  # start with what these runs do differ in
        options = options.with_default("by", next(iter(groupings)))

    def ask(repo: Backend, arguments: Arguments) -> dict[str, Any]:
        if not (arguments["a"] and arguments["b"]):
            return {"comparison": None}
        arguments = arguments | {"background": pasted_names("\n".join(arguments["background"]))}
        changes, record = repo.comparison_with_record(arguments)
        return _shown(changes, arguments) | {"record": record}

    return answered(request, site, "comparisons/compare", options, from_memory(request, ask), groupings=groupings)


@pages.get("/comparisons")
def saved_comparisons_page(request: Request, site: ThisSite) -> Response:
    def ask(repo: Backend, _: Arguments) -> dict[str, Any]:
        return {"comparisons": repo.comparisons()}

    return answered(request, site, "comparisons/saved", NO_OPTIONS, ask)


@pages.get("/comparisons/{name:path}")
def repeated_comparison_page(request: Request, name: str, site: ThisSite) -> Response:
    def ask(repo: Backend, _: Arguments) -> dict[str, Any]:
        arguments = repo.saved_arguments(name)
        changes = repo.repeat_comparison(name)
        return _shown(changes, arguments) | {
            "has_changed": changes["has_changed"].any(),
            "editing_address": address("compare", **_by_flag(arguments)),
        }

    return answered(request, site, "comparisons/repeated", NO_OPTIONS, from_memory(request, ask), name=name)


@pages.post("/comparisons")
def save_comparison_from_page(site: ThisSite, account: Uploader, form: Posted) -> Response:
    arguments = _COMPARE.read(form)
    arguments["background"] = pasted_names("\n".join(arguments["background"]))
    back = address("compare", **_by_flag(arguments))
    with site.notices.leading_to(back) as (notice, redirect), site.pool.repository(account) as repo:
        name = forms.typed_text(form, "name")
        repo.compare(**arguments, save=name)
        notice.done = f"The comparison is saved as {name}."
        redirect.headers["Location"] = address("comparisons")
    return redirect


@pages.post("/comparisons/remove")
def remove_comparison_from_page(site: ThisSite, account: Uploader, form: Posted) -> Response:
    name = str(form.get("name", ""))
    with site.notices.leading_to(address("comparisons")) as (notice, redirect), site.pool.repository(account) as repo:
        repo.remove_comparison(name)
        notice.done = f"The comparison {name} is no longer saved."
    return redirect


def _shown(changes: Any, arguments: Arguments) -> dict[str, Any]:
    """Return what the template `results` shows of a comparison's table."""
    has_ratio = changes["log2_ratio"].notna()
    without_ratio = changes[~has_ratio]
    if len(without_ratio):
        without_ratio = without_ratio.sort_values("detection_p_value", kind="stable")
    if "is_discordant" in changes:
        changes = changes.assign(is_discordant=changes["is_discordant"].map({True: "yes"}))
    return {
        "comparison": {name: value for name, value in arguments.items() if name not in CARRIED},
        "with_ratio": changes[has_ratio],
        "without_ratio": without_ratio,
        "headings": comparison_headings(changes),
        "summary": comparison_summary(changes).replace("<=", "≤"),
        "significant_q": SIGNIFICANT_Q,
    }


def _by_flag(arguments: Arguments) -> dict[str, Any]:
    return {_COMPARE.parameters[name].flag: value for name, value in arguments.items()}

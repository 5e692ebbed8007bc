"""Rendering a template into a page, with the menu, the notices and the helpers that every page has."""

from collections.abc import Collection, Iterable
from functools import partial
from typing import Any, NamedTuple

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context

from ionrepo.access.accounts import Account
from ionrepo.api.options import VERBATIM_HELP
from ionrepo.reports.cells import named_modifications
from ionrepo.web.rendering import phrases
from ionrepo.web.rendering.fields import Form
from ionrepo.web.rendering.links import API, Links, address, with_parameters
from ionrepo.web.rendering.tables import table_page
from ionrepo.web.rendering.wording import explained, meanings, worded
from ionrepo.web.server.guards import ANONYMOUS, LOCAL
from ionrepo.web.server.notices import Notice

_TEMPLATES = Environment(
    loader=PackageLoader("ionrepo.web.rendering"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=StrictUndefined,  # a misspelled name is an error, and not an empty cell
)
_TEMPLATES.filters |= {
    "worded": pass_context(lambda context, message: worded(message, context["offered"])),
    "explained": explained,
    "meanings": meanings,
    "named_modifications": named_modifications,
    "with_parameters": with_parameters,
    "counted": phrases.counted,
    "thousands": phrases.thousands,
    "percent": phrases.percent,
    "moment": phrases.moment,
    "day": phrases.day,
    "sentence": phrases.sentence,
}
_TEMPLATES.globals |= {
    "address": address,
    "API": API,
    "ANONYMOUS": ANONYMOUS,
    "LOCAL": LOCAL,
    "VERBATIM_HELP": VERBATIM_HELP,
}

# The menu's groups, with each page's path and label. The links to those that ask questions keep the filters.
_QUESTION_MENUS = (
    {"proteins": "Proteins", "compare": "Compare", "stoichiometry": "Stoichiometry"},
    {"assay": "Assay", "library": "Library", "match": "Match", "annotate": "Annotate"},
    {"studies": "Studies", "samples": "Samples", "runs": "Runs", "qc": "Quality"},
)
_UPLOADERS_MENU = {"upload": "Upload", "reference": "Reference", "manage": "Manage"}
_VIEWERS_MENU = {"reference": "Reference"}


class MenuEntry(NamedTuple):
    """A link of the main menu."""

    label: str
    address: str
    is_current: bool


def page(
    request: Request,
    template: str,
    *,
    status: int = 200,
    form: Form | None = None,
    offered: Collection[str] | None = None,
    links: Links | None = None,
    notice: Notice | None = None,
    problem: str = "",
    warnings: Iterable[str] = (),
    **values: Any,
) -> HTMLResponse:
    """Return the page that a template makes of these values.

    With a `problem`, the page shows that and its form, but not its content. Its messages advise only the `offered`
    options, which by default are those of its `form`. By default, its `notice` is the one that a form left for it.
    """
    account = getattr(request.state, "account", None)
    links = links or Links(request)
    if offered is None:
        offered = form.offered if form else ()
    if notice is None:
        notice = request.app.state.site.notices.take(request) if account else Notice()
    text = _TEMPLATES.get_template(f"{template}.html").render(
        path=request.scope["path"],
        account=account,
        menu=_menu(request, account, links) if account else [],
        form=form,
        offered=list(offered),
        links=links,
        table_page=partial(table_page, request, links),
        notice=notice,
        problem=problem,
        warnings=list(dict.fromkeys([*notice.warnings, *request.state.warnings, *warnings])),
        **values,
    )
    return HTMLResponse(text, status)


def _menu(request: Request, account: Account, links: Links) -> list[list[MenuEntry]]:
    section = request.scope["path"].split("/")[1]

    def entry(path: str, label: str, target: str) -> MenuEntry:
        return MenuEntry(label, target, is_current=section in (path, f"{path}s"))  # /uploads/7 belongs to /upload

    groups = [[entry(path, label, links.page(path)) for path, label in menu.items()] for menu in _QUESTION_MENUS]
    last_menu = _UPLOADERS_MENU if account.may("uploader") else _VIEWERS_MENU
    return [*groups, [entry(path, label, address(path)) for path, label in last_menu.items()]]

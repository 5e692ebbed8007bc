"""Templates, and the addresses and helpers that they are given."""

from functools import partial
from typing import Any
from urllib.parse import quote, urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, pass_context

from ionrepo.reports.cells import named_modifications
from ionrepo.web.rendering.tables import shown
from ionrepo.web.rendering.wording import explained, meanings, worded
from ionrepo.web.server.parameters import FILTERS, known_parameters

_TEMPLATES = Environment(
    loader=PackageLoader("ionrepo.web.rendering"), autoescape=True, trim_blocks=True, lstrip_blocks=True
)
_TEMPLATES.filters |= {
    "worded": pass_context(lambda context, message: worded(message, context["offered"])),
    "explained": explained,
    "meanings": meanings,
    "named_modifications": named_modifications,
}


def address(request: Request, *parts: str, keep_filters: bool = True, **parameters: Any) -> str:
    """A page's address, with this request's filters."""
    kept = [
        (name, value)
        for name, value in request.query_params.multi_items()
        if name in (*FILTERS, "include_unconfident") and value and keep_filters
    ]
    given = [(name, value) for name, value in parameters.items() if value not in (None, "", [])]
    query = urlencode([pair for pair in kept if pair[0] not in parameters] + given, doseq=True)
    return "/" + "/".join(quote(part, safe="") for part in parts) + (query and f"?{query}")


def page(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    """Render a page. Its messages advise only the `offered` options: by default, those that its address takes."""
    values["warnings"] = [*request.state.warnings, *values.get("warnings", ())]
    values.setdefault("offered", known_parameters(request))
    text = _TEMPLATES.get_template(f"{template}.html").render(
        request=request,
        account=getattr(request.state, "account", None),
        filter_names=tuple(FILTERS),
        to=partial(address, request),
        shown=partial(shown, request, partial(address, request)),
        **values,
    )
    return HTMLResponse(text, status)

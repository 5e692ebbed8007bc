"""How a refusal is answered: with JSON to a program, and with a page or the way to sign in to a browser."""

from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from starlette.exceptions import HTTPException

from ionrepo.api.declaration import InvalidValueError
from ionrepo.schema.runtime.errors import ConflictError, DatabaseError, ForbiddenError, IonrepoError, NotFoundError
from ionrepo.web.rendering.layout import page
from ionrepo.web.rendering.links import address
from ionrepo.web.rendering.wording import is_for_a_program, words_for

REFUSALS = (IonrepoError, HTTPException, RequestValidationError)
_STATUS_OF_ERROR = {ForbiddenError: 403, NotFoundError: 404, ConflictError: 409, DatabaseError: 503}
_TITLES = {401: "You are not signed in", 403: "Not allowed", 404: "Not found", 503: "Not available"}


class _Refusal(NamedTuple):
    status: int
    message: str
    headers: Mapping[str, str] | None = None


def status_of(request: Request, error: Exception) -> int:
    """Return the HTTP status for one of ionrepo's errors."""
    if isinstance(error, InvalidValueError) and request.method == "GET":
        return 422  # as FastAPI gives for a parameter that it checks itself
    return next((status for error_type, status in _STATUS_OF_ERROR.items() if isinstance(error, error_type)), 400)


def refuse(request: Request, error: Exception) -> Response:
    """Return the response to one of the REFUSALS."""
    refusal = _refusal(request, error)
    is_browser = "text/html" in request.headers.get("accept", "")
    if is_for_a_program(request) and not is_browser:
        return JSONResponse({"error": words_for(request)(refusal.message)}, refusal.status, refusal.headers)
    title = _TITLES.get(refusal.status, "That did not work")
    if refusal.status != 401:
        return page(request, "problem", status=refusal.status, title=title, problem=refusal.message)
    if request.method == "GET":
        here = _local_address(quote(request.scope["path"]), request.scope["query_string"].decode("latin-1"))
        return RedirectResponse(address("login", next=here), 303)
    form_page = urlsplit(request.headers.get("referer", "/"))  # the gate has refused the forms of other sites
    sign_in = address("login", next=_local_address(form_page.path, form_page.query))
    return page(request, "accounts/signed_out", status=401, title=title, sign_in=sign_in)


def _refusal(request: Request, error: Exception) -> _Refusal:
    if isinstance(error, HTTPException):
        return _Refusal(error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        return _Refusal(422, " ".join(f"{fault['loc'][-1]}: {fault['msg']}." for fault in error.errors()))
    if isinstance(error, DatabaseError) and not getattr(request.state, "account", None):
        return _Refusal(503, "The database does not answer.")  # a stranger is not told where it is
    assert isinstance(error, IonrepoError)
    return _Refusal(status_of(request, error), error.message)


def _local_address(path: str, query: str) -> str:
    return f"{path}?{query}" if query else path

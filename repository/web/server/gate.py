"""What is refused before any route runs, and the headers that every response gets."""

import re

from fastapi import HTTPException, Request
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ionrepo.web.rendering.wording import is_for_a_program, warning_header, words_for

_MB = 10**6
_LARGEST_FORM = 1 << 20
_LARGEST_SHEET = 64 * _MB
# These routes read their body only once they know who sent it.
_TAKING_FILES = re.compile(r"(/api/v1)?/(uploads|match/uploads|reference(/libraries)?|manage/refresh)")
_TAKING_SHEETS = re.compile(r"(/api/v1)?/(uploads/check|manage/sheet)")
_CONFINING_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'self'; base-uri 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}
# For the few responses that a browser needs to keep. Signing out changes the cookie, and so puts them out of reach.
KEPT_FOR_THE_SESSION = {"Cache-Control": "private, no-cache", "Vary": "Cookie"}


class Gate:
    """Refuses cross-site writes and bodies past their limit, and adds the headers that confine a page."""

    def __init__(self, app: ASGIApp, max_upload_mb: int) -> None:
        self._app = app
        self._max_upload_mb = max_upload_mb

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request = Request(scope)
        request.state.warnings = []
        most_bytes = self._largest_body(scope["path"])

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                _add_headers(request, MutableHeaders(scope=message))
            await send(message)

        app = _refusal(request, most_bytes) or self._app
        await app(scope, _limited(receive, most_bytes), send_with_headers)

    def _largest_body(self, path: str) -> int:
        if _TAKING_FILES.fullmatch(path):
            return self._max_upload_mb * _MB
        return _LARGEST_SHEET if _TAKING_SHEETS.fullmatch(path) else _LARGEST_FORM


def _refusal(request: Request, most_bytes: int) -> PlainTextResponse | None:
    """Return the response to a request that may not reach any route, or None."""
    if request.method not in ("GET", "HEAD") and _is_cross_site(request.headers):
        return PlainTextResponse("Another site cannot change this repository.", 403)
    if int(request.headers.get("content-length", 0)) > most_bytes:
        return PlainTextResponse(_too_large(most_bytes), 413)
    if "\0" in request.scope["path"] or b"%00" in request.scope["query_string"]:
        return PlainTextResponse("An address cannot hold a NUL character.", 400)
    return None


def _is_cross_site(headers: Headers) -> bool:
    """Return whether a browser sent this from another site. Programs send neither header, nor a user's cookie."""
    if headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        return True
    return "origin" in headers and headers["origin"].partition("://")[2] != headers.get("host")


def _limited(receive: Receive, most_bytes: int) -> Receive:
    """Return `receive` such that it stops a body which is too large, but did not state its length."""
    n_received = 0

    async def receive_and_count() -> Message:
        nonlocal n_received
        message = await receive()
        n_received += len(message.get("body", b""))
        if n_received > most_bytes:
            raise HTTPException(413, _too_large(most_bytes))
        return message

    return receive_and_count


def _too_large(most_bytes: int) -> str:
    return f"The request is larger than the limit of {most_bytes / _MB:,.0f} MB."


def _add_headers(request: Request, headers: MutableHeaders) -> None:
    for name, value in _CONFINING_HEADERS.items():
        headers.setdefault(name, value)
    # Without no-store, the button Back would show the repository's data after its user has signed out.
    is_static = request.scope["path"].startswith("/static/")
    headers.setdefault("Cache-Control", "no-cache" if is_static else "no-store")
    if request.state.warnings and is_for_a_program(request):
        headers["Ionrepo-Warning"] = warning_header(map(words_for(request), request.state.warnings))

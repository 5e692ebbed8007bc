"""Who is asking, and what is refused before any route runs."""

import re
from collections.abc import Callable
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ionrepo.access import accounts
from ionrepo.access.accounts import Account
from ionrepo.web import is_loopback
from ionrepo.web.rendering.wording import warning_header
from ionrepo.web.server.parameters import known_parameters
from ionrepo.web.server.site import ThisSite

COOKIE = "ionrepo_session"
LOCAL, ANONYMOUS = Account("(local)", "admin"), Account("(anonymous)", "viewer")
_LARGEST_FORM, _LARGEST_SHEET = 1 << 20, 64 * 10**6
# These routes read their body only once they know who sent it.
_TAKING_FILES = re.compile(r"(/api/v1)?/(uploads|match/uploads|reference(/libraries)?|manage/refresh)")
_TAKING_SHEETS = re.compile(r"(/api/v1)?/(uploads/check|manage/sheet)")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; "
    "form-action 'self'; base-uri 'none'",
    **{"X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin", "Cache-Control": "private, no-cache"},
}
Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def identify(request: Request, site: ThisSite, bearer: Bearer) -> Account | None:
    secret = bearer.credentials if bearer else request.cookies.get(COOKIE)
    with site.own.connection() as db:
        account = accounts.holder_of(db, secret) if secret else None
        if account or accounts.any_exists(db):
            site.needs_accounts = True
        elif not site.needs_accounts:
            account = _local(request, site.settings.host)
        elif not site.settings.anonymous:
            raise HTTPException(403, "The last account was removed. Add one with `ionrepo user add`.")
    if not account and not bearer and site.settings.anonymous:
        account = ANONYMOUS
    request.state.account = account
    return account


def _local(request: Request, listening_on: str) -> Account:
    """Admit a local request to a server without accounts. A foreign Host is a rebound name or a proxy, and refused."""
    try:
        host = urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
    except ValueError:
        host = ""
    is_forwarded = any(name in request.headers for name in ("forwarded", "x-forwarded-for", "x-real-ip"))
    if is_forwarded or not (is_loopback(listening_on) and is_loopback(host)):
        raise HTTPException(
            403, "Without accounts, ionrepo answers only at localhost. Add one with `ionrepo user add`."
        )
    return LOCAL


Anyone = Annotated[Account | None, Depends(identify)]


def _needing(role: str, *, admits_anonymous: bool = False) -> Callable[..., object]:
    async def check(account: Anyone) -> Account:
        if account is None or (account is ANONYMOUS and not admits_anonymous):
            raise HTTPException(401, "Sign in, or send a token.", {"WWW-Authenticate": "Bearer"})
        if not account.may(role):
            raise HTTPException(403, f"This needs the role {role}, and {account.name} has the role {account.role}.")
        return account

    return check


NEEDS_VIEWER = Depends(_needing("viewer", admits_anonymous=True))
Viewer = Annotated[Account, NEEDS_VIEWER]
Member = Annotated[Account, Depends(_needing("viewer"))]  # of any role, but no anonymous visitor
Uploader = Annotated[Account, Depends(_needing("uploader"))]
Admin = Annotated[Account, Depends(_needing("admin"))]


class Gate:
    """Refuses cross-site writes and bodies past their limit, and adds the headers that confine a page."""

    def __init__(self, app: ASGIApp, max_upload_mb: int) -> None:
        self._app, self._max_upload_mb = app, max_upload_mb

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers, received = Headers(scope=scope), 0
        request = Request(scope)
        request.state.warnings = []
        most = _LARGEST_SHEET if _TAKING_SHEETS.fullmatch(scope["path"]) else _LARGEST_FORM
        if _TAKING_FILES.fullmatch(scope["path"]):
            most = self._max_upload_mb * 10**6
        too_large = f"The request is larger than the limit of {most / 10**6:,.0f} MB."

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            if (received := received + len(message.get("body", b""))) > most:
                raise HTTPException(413, too_large)
            return message

        async def confined(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
                if request.state.warnings and scope["path"].startswith("/api/"):
                    warnings = warning_header(request.state.warnings, known_parameters(request))
                    MutableHeaders(scope=message)["Ionrepo-Warning"] = warnings
            await send(message)

        app = self._app
        if scope["method"] not in ("GET", "HEAD") and _is_cross_site(headers):
            app = PlainTextResponse("Another site cannot change this repository.", 403)
        elif int(headers.get("content-length", 0)) > most:
            app = PlainTextResponse(too_large, 413)
        elif "\0" in scope["path"] or b"%00" in scope["query_string"]:
            app = PlainTextResponse("An address cannot hold a NUL character.", 400)
        return await app(scope, counted, confined)


def _is_cross_site(headers: Headers) -> bool:
    """Whether a browser sent this from another site. Programs send neither header, and carry no user's cookie."""
    if headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        return True
    return "origin" in headers and headers["origin"].partition("://")[2] != headers.get("host")

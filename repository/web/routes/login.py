"""Signing in and out."""

import re
from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from fastapi.responses import RedirectResponse

from ionrepo.access import accounts
from ionrepo.web.rendering.layout import page
from ionrepo.web.server.guards import SESSION_COOKIE, Anyone
from ionrepo.web.server.site import ThisSite
from ionrepo.web.server.throttle import RETRY_HEADER, TOO_MANY_ATTEMPTS, Attempt

pages = APIRouter()
_LONGEST_NAME = 100
_PATH_ON_THIS_SITE = re.compile(r"/(?![/\\])[!-~]*")  # a browser takes // and /\ for the start of another site's name
_Typed = Annotated[str, Form()]


@pages.get("/login")
def login_page(request: Request, _: Anyone, next: str = "/") -> Response:
    return page(request, "accounts/login", next=next)


@pages.post("/login")
def sign_in(
    request: Request, site: ThisSite, _: Anyone, name: _Typed = "", password: _Typed = "", next: _Typed = "/"
) -> Response:
    attempt = Attempt.of(request, name.replace("\0", "").strip().casefold()[:_LONGEST_NAME])
    if not site.throttle.admit(attempt):
        refusal = page(request, "accounts/login", status=429, next=next, problem=TOO_MANY_ATTEMPTS)
        refusal.headers.update(RETRY_HEADER)
        return refusal
    with site.bookkeeping.connection() as db:
        secret = accounts.sign_in(db, attempt.name, password)
    if not secret:
        return page(request, "accounts/login", status=401, next=next, problem="The name or the password is wrong.")
    site.throttle.forgive(attempt)
    redirect = RedirectResponse(next if _PATH_ON_THIS_SITE.fullmatch(next) else "/", 303)
    set_session_cookie(request, redirect, secret)
    return redirect


def set_session_cookie(request: Request, response: Response, secret: str) -> None:
    """Hand the browser a session's secret."""
    response.set_cookie(
        SESSION_COOKIE,
        secret,
        max_age=int(accounts.SESSION_LIFETIME.total_seconds()),
        httponly=True,
        samesite="lax",
        secure=request.url.scheme == "https",
    )


@pages.post("/logout")
def sign_out(request: Request, site: ThisSite, _: Anyone) -> Response:
    with site.bookkeeping.connection() as db:
        accounts.sign_out(db, request.cookies.get(SESSION_COOKIE, ""))
    redirect = RedirectResponse("/", 303)
    redirect.delete_cookie(SESSION_COOKIE)
    return redirect

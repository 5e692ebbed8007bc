"""Signing in and out."""

import re
from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from fastapi.responses import RedirectResponse

from ionrepo.access import accounts
from ionrepo.web.rendering.layout import page
from ionrepo.web.server.guards import COOKIE, Anyone
from ionrepo.web.server.site import ThisSite
from ionrepo.web.server.throttle import WINDOW_S

router = APIRouter()
Field = Annotated[str, Form()]


@router.get("/login")
def form(request: Request, _: Anyone, next: str = "/") -> Response:
    return page(request, "accounts/login", next=next)


@router.post("/login")
def sign_in(
    request: Request, site: ThisSite, _: Anyone, name: Field = "", password: Field = "", next: Field = "/"
) -> Response:
    attempt = (name.replace("\0", "").strip().casefold()[:100], request.client.host if request.client else "")
    if not site.throttle.admit(*attempt):
        response: Response = page(
            request, "accounts/login", 429, next=next, problem="Too many attempts. Wait five minutes."
        )
        response.headers["Retry-After"] = str(WINDOW_S)
        return response
    with site.own.connection() as db:
        secret = accounts.sign_in(db, attempt[0], password)
    if not secret:
        return page(request, "accounts/login", 401, next=next, problem="The name or the password is wrong.")
    site.throttle.forgive(*attempt)
    response = RedirectResponse(next if re.fullmatch(r"/(?![/\\])[!-~]*", next) else "/", 303)  # never to another site
    keep_session(request, response, secret)
    return response


def keep_session(request: Request, response: Response, secret: str) -> None:
    """Hand the browser a session's secret."""
    lifetime, is_secure = int(accounts.SESSION_LIFETIME.total_seconds()), request.url.scheme == "https"
    response.set_cookie(COOKIE, secret, lifetime, httponly=True, samesite="lax", secure=is_secure)


@router.post("/logout")
def sign_out(request: Request, site: ThisSite, _: Anyone) -> Response:
    with site.own.connection() as db:
        accounts.sign_out(db, request.cookies.get(COOKIE, ""))
    response = RedirectResponse("/", 303)
    response.delete_cookie(COOKIE)
    return response

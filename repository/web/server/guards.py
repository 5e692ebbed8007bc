"""Who is asking, and whether their role allows it. A route names the role that it needs as an argument's type."""

from collections.abc import Callable
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from ionrepo.access import accounts
from ionrepo.access.accounts import Account
from ionrepo.schema.runtime.errors import ForbiddenError
from ionrepo.schema.runtime.messages import task
from ionrepo.web import is_loopback
from ionrepo.web.server.site import ThisSite

SESSION_COOKIE = "ionrepo_session"
LOCAL = Account("(local)", "admin")  # whoever uses a server that has no accounts
ANONYMOUS = Account("(anonymous)", "viewer")  # a visitor of a server that anyone may read
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-real-ip")

_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def _identify(request: Request, site: ThisSite, bearer: _Bearer) -> Account | None:
    """Return the account that a token or a session stands for, else LOCAL or ANONYMOUS where they apply, else None."""
    secret = bearer.credentials if bearer else request.cookies.get(SESSION_COOKIE)
    with site.bookkeeping.connection() as db:
        account = accounts.holder_of(db, secret) if secret else None
        has_accounts = account is not None or accounts.any_exists(db)
    if has_accounts:
        site.needs_accounts = True
    elif not site.needs_accounts:
        _require_local(request, site.settings.host)
        account = LOCAL
    elif not site.settings.anonymous:
        raise ForbiddenError(f"The last account was removed. Add one with {task('add_user')}.")
    if not account and not bearer and site.settings.anonymous:
        account = ANONYMOUS
    request.state.account = account
    return account


def _require_local(request: Request, listening_on: str) -> None:
    """Raise a ForbiddenError unless the request is from this computer. A foreign Host is a rebound name or a proxy."""
    try:
        host = urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
    except ValueError:
        host = ""
    is_forwarded = any(name in request.headers for name in _PROXY_HEADERS)
    if is_forwarded or not (is_loopback(listening_on) and is_loopback(host)):
        raise ForbiddenError(f"Without accounts, ionrepo answers only at localhost. Add one with {task('add_user')}.")


Anyone = Annotated[Account | None, Depends(_identify)]


def _needing(role: str, *, admits_anonymous: bool = False) -> Callable[..., object]:
    async def require_role(account: Anyone) -> Account:
        if account is None or (account is ANONYMOUS and not admits_anonymous):
            raise HTTPException(401, "Sign in, or send a token.", {"WWW-Authenticate": "Bearer"})
        if not account.may(role):
            raise ForbiddenError(f"This needs the role {role}, and {account.name} has the role {account.role}.")
        return account

    return require_role


NEEDS_VIEWER = Depends(_needing("viewer", admits_anonymous=True))
Viewer = Annotated[Account, NEEDS_VIEWER]
Member = Annotated[Account, Depends(_needing("viewer"))]  # of any role, but no anonymous visitor
Uploader = Annotated[Account, Depends(_needing("uploader"))]
Admin = Annotated[Account, Depends(_needing("admin"))]

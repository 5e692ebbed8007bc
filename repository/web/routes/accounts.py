"""One's own password and tokens, and for admins everyone's account."""

from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from starlette.datastructures import FormData

from ionrepo.access import accounts
from ionrepo.access.accounts import ROLES, Account
from ionrepo.schema.runtime.errors import ConflictError, InputError
from ionrepo.web.jobs.kinds import json_rows
from ionrepo.web.rendering.layout import page
from ionrepo.web.rendering.tables import as_records
from ionrepo.web.routes.login import set_session_cookie
from ionrepo.web.server.forms import Posted, typed_text
from ionrepo.web.server.guards import LOCAL, Admin, Member
from ionrepo.web.server.options import StrictBody, Text
from ionrepo.web.server.site import Site, ThisSite
from ionrepo.web.server.throttle import RETRY_HEADER, TOO_MANY_ATTEMPTS, Attempt

api = APIRouter(tags=["accounts"])
pages = APIRouter()


class NewPassword(StrictBody):
    current_password: Text
    password: Text


class NewToken(StrictBody):
    label: Text | None = None


class NewAccount(StrictBody):
    name: Text
    password: Text
    role: Text = "viewer"


class AccountChange(StrictBody):
    role: Text | None = None
    password: Text | None = None


@api.get("/account")
def your_account(site: ThisSite, account: Member) -> dict[str, Any]:
    """Tell your `name`, your `role` and your `tokens`, without their secrets."""
    with site.pool.repository(account) as repo:
        tokens = [] if account is LOCAL else json_rows(repo.tokens(account.name))
    return {"name": account.name, "role": account.role, "tokens": tokens}


@api.post("/account/password", status_code=204)
def change_password(request: Request, site: ThisSite, account: Member, new: NewPassword) -> None:
    """Change your password. That ends your sessions, but not your tokens."""
    _change_password(request, site, account, current=new.current_password, new=new.password)


@api.post("/account/tokens", status_code=201)
def add_token(site: ThisSite, account: Member, new: NewToken) -> dict[str, str]:
    """Make a `token` that acts as you. It is told only this once."""
    with site.pool.repository(account) as repo:
        return {"token": repo.add_token(account.name, label=new.label)}


@api.delete("/account/tokens/{number}", status_code=204)
def revoke_token(number: int, site: ThisSite, account: Member) -> None:
    """End one of your tokens."""
    with site.pool.repository(account) as repo:
        repo.revoke_token(account.name, number)


@api.get("/accounts")
def all_accounts(site: ThisSite, account: Admin) -> list[dict[str, Any]]:
    """List the accounts, with the numbers and labels of their tokens."""
    with site.pool.repository(account) as repo:
        return json_rows(repo.users())


@api.post("/accounts", status_code=201)
def add_account(site: ThisSite, account: Admin, new: NewAccount) -> dict[str, str]:
    """Add a viewer, an uploader or an admin. The first account must be an admin."""
    name = _add_account(site, account, name=new.name, password=new.password, role=new.role)
    return {"name": name, "role": new.role}


@api.patch("/accounts/{name}", status_code=204)
def edit_account(name: str, site: ThisSite, account: Admin, change: AccountChange) -> None:
    """Change an account's role, or reset its password. The last admin stays one."""
    with site.pool.repository(account) as repo:
        repo.edit_user(name, role=change.role, password=change.password)


@api.delete("/accounts/{name}", status_code=204)
def remove_account(name: str, site: ThisSite, account: Admin) -> None:
    """Remove an account, but not the last admin. Its sessions and tokens end, and its runs stay."""
    with site.pool.repository(account) as repo:
        repo.remove_user(name)


@api.delete("/accounts/{name}/tokens", status_code=204)
def revoke_all_tokens(name: str, site: ThisSite, account: Admin) -> None:
    """End all of an account's tokens."""
    with site.pool.repository(account) as repo:
        repo.revoke_token(name)


@pages.get("/account")
def account_page(request: Request, site: ThisSite, account: Member) -> Response:
    with site.pool.repository(account) as repo:
        tokens = [] if account is LOCAL else as_records(repo.tokens(account.name))
        users = as_records(repo.users()) if account.may("admin") else []
    return page(request, "accounts/account", tokens=tokens, users=users, roles=ROLES)


@pages.post("/account/password")
def change_password_from_page(request: Request, site: ThisSite, account: Member, form: Posted) -> Response:
    with site.notices.leading_to("/account") as (notice, redirect):
        current_password = str(form.get("current_password", ""))
        _change_password(request, site, account, current=current_password, new=_new_password(form))
        _sign_in(request, redirect, site, account.name)
        notice.done = "Your password is changed, and you are signed out everywhere else."
    return redirect


@pages.post("/account/tokens")
def add_token_from_page(site: ThisSite, account: Member, form: Posted) -> Response:
    with site.notices.leading_to("/account") as (notice, redirect):
        notice.token = add_token(site, account, NewToken(label=typed_text(form, "label") or None))["token"]
        notice.done = "Here is your new token. Copy it now: it is not shown again."
    return redirect


@pages.post("/account/tokens/{number}/revoke")
def revoke_token_from_page(number: int, site: ThisSite, account: Member) -> Response:
    with site.notices.leading_to("/account") as (notice, redirect):
        revoke_token(number, site, account)
        notice.done = f"Token {number} no longer works."
    return redirect


@pages.post("/accounts")
def add_account_from_page(request: Request, site: ThisSite, account: Admin, form: Posted) -> Response:
    with site.notices.leading_to("/account", refill=form) as (notice, redirect):
        role = str(form.get("role", "viewer"))
        name = _add_account(site, account, name=str(form.get("name", "")), password=_new_password(form), role=role)
        notice.done = f"Added {name} as {role}."
        if account is LOCAL:
            _sign_in(request, redirect, site, name)
            notice.done += " You are signed in, and from now on everyone must sign in."
    return redirect


@pages.post("/accounts/{name}")
def change_account_from_page(name: str, site: ThisSite, account: Admin, form: Posted) -> Response:
    with site.notices.leading_to("/account") as (notice, redirect), site.pool.repository(account) as repo:
        match form.get("action"):
            case "role":
                role = str(form.get("role"))
                repo.edit_user(name, role=role)
                notice.done = f"The role of {name} is now {role}."
            case "password":
                repo.edit_user(name, password=_new_password(form))
                notice.done = f"{name} has the new password, and is signed out everywhere."
            case "revoke":
                repo.revoke_token(name)
                notice.done = f"The tokens of {name} no longer work."
            case "remove":
                repo.remove_user(name)
                notice.done = f"Removed the account {name}. Its runs stay."
            case _:
                raise InputError("Say what to change about the account.")
    return redirect


def _add_account(site: Site, admin: Account, *, name: str, password: str, role: str) -> str:
    """Add an account, and return its name as it is stored."""
    name = name.strip().casefold()
    with site.pool.repository(admin) as repo:
        if name in set(repo.users()["name"]):
            raise ConflictError(f"The account {name} exists already.")
        repo.add_user(name, password, role=role)
    return name


def _change_password(request: Request, site: Site, account: Account, *, current: str, new: str) -> None:
    """Change an account's own password. Guesses at the current one count as failed sign-ins."""
    attempt = Attempt.of(request, account.name)
    if not site.throttle.admit(attempt):
        raise HTTPException(429, TOO_MANY_ATTEMPTS, RETRY_HEADER)
    with site.bookkeeping.connection() as db:
        if not accounts.has_password(db, account.name, current):
            raise InputError("The current password is wrong.")
    site.throttle.forgive(attempt)
    with site.pool.repository(account) as repo:
        repo.edit_user(account.name, password=new)


def _sign_in(request: Request, response: Response, site: Site, name: str) -> None:
    with site.bookkeeping.connection() as db:
        set_session_cookie(request, response, accounts.new_secret(db, name, lifetime=accounts.SESSION_LIFETIME))


def _new_password(form: FormData) -> str:
    """Return the password that was typed twice."""
    if form.get("password") != form.get("password_again"):
        raise InputError("The two new passwords differ.")
    return str(form.get("password", ""))

"""One's own password and tokens, and for admins everyone's account."""

from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, ConfigDict
from starlette.datastructures import FormData

from ionrepo.access import accounts
from ionrepo.access.accounts import ROLES, Account
from ionrepo.schema.runtime.errors import ConflictError, InputError
from ionrepo.web.jobs.store_jobs import rows
from ionrepo.web.routes.login import keep_session
from ionrepo.web.server import forms
from ionrepo.web.server.forms import Sent, Text, form_page, returning
from ionrepo.web.server.guards import LOCAL, Admin, Member
from ionrepo.web.server.site import Site, ThisSite
from ionrepo.web.server.throttle import WINDOW_S

api, pages = APIRouter(tags=["accounts"]), APIRouter()


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class NewPassword(_Strict):
    current_password: Text
    password: Text


class NewToken(_Strict):
    label: Text | None = None


class NewAccount(_Strict):
    name: Text
    password: Text
    role: Text = "viewer"


class AccountChange(_Strict):
    role: Text | None = None
    password: Text | None = None


@api.get("/account")
def own_account(site: ThisSite, account: Member) -> dict[str, Any]:
    """Your `name`, your `role` and your `tokens`, without their secrets."""
    with site.pool.repository(account) as repo:
        return vars(account) | {"tokens": [] if account is LOCAL else rows(repo.tokens(account.name))}


@api.post("/account/password", status_code=204)
def change_password(request: Request, site: ThisSite, account: Member, new: NewPassword) -> None:
    """Change your password. That ends your sessions, but not your tokens."""
    _change_password(request, site, account, new.current_password, new.password)


@api.post("/account/tokens", status_code=201)
def add_token(response: Response, site: ThisSite, account: Member, new: NewToken) -> dict[str, str]:
    """Make a `token` that acts as you. It is told only this once."""
    response.headers["Cache-Control"] = "no-store"
    with site.pool.repository(account) as repo:
        return {"token": repo.add_token(account.name, label=new.label)}


@api.delete("/account/tokens/{number}", status_code=204)
def revoke_token(number: int, site: ThisSite, account: Member) -> None:
    """End one of your tokens."""
    with site.pool.repository(account) as repo:
        repo.revoke_token(account.name, number)


@api.get("/accounts")
def all_accounts(site: ThisSite, account: Admin) -> list[dict[str, Any]]:
    """The accounts, with the numbers and labels of their tokens."""
    with site.pool.repository(account) as repo:
        return rows(repo.users())


@api.post("/accounts", status_code=201)
def add_account(site: ThisSite, account: Admin, new: NewAccount) -> dict[str, str]:
    """Add a viewer, an uploader or an admin. The first account must be an admin."""
    return {"name": _add(site, account, new.name, new.password, new.role), "role": new.role}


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
    users = all_accounts(site, account) if account.may("admin") else []
    tokens = own_account(site, account)["tokens"]
    return form_page(
        request, site, "accounts/account", is_local=account is LOCAL, tokens=tokens, users=users, roles=ROLES
    )


@pages.post("/account/password")
def change_password_from_page(request: Request, site: ThisSite, account: Member, form: Sent) -> Response:
    with returning(site, "/account") as (notice, response):
        _change_password(request, site, account, str(form.get("current_password", "")), _typed_twice(form))
        _sign_in(request, response, site, account.name)
        notice.done = "Your password is changed, and you are signed out everywhere else."
    return response


@pages.post("/account/tokens")
def add_token_from_page(site: ThisSite, account: Member, form: Sent) -> Response:
    with returning(site, "/account") as (notice, response):
        notice.token = add_token(response, site, account, NewToken(label=forms.texts(form).get("label")))["token"]
        notice.done = "Here is your new token. Copy it now: it is not shown again."
    return response


@pages.post("/account/tokens/{number}/revoke")
def revoke_token_from_page(number: int, site: ThisSite, account: Member) -> Response:
    with returning(site, "/account") as (notice, response):
        revoke_token(number, site, account)
        notice.done = f"Token {number} no longer works."
    return response


@pages.post("/accounts")
def add_account_from_page(request: Request, site: ThisSite, account: Admin, form: Sent) -> Response:
    with returning(site, "/account", form) as (notice, response):
        role = str(form.get("role", "viewer"))
        name = _add(site, account, str(form.get("name", "")), _typed_twice(form), role)
        notice.done = f"Added {name} as {role}."
        if account is LOCAL:
            _sign_in(request, response, site, name)
            notice.done += " You are signed in, and from now on everyone must sign in."
    return response


@pages.post("/accounts/{name}")
def change_account_from_page(name: str, site: ThisSite, account: Admin, form: Sent) -> Response:
    with returning(site, "/account") as (notice, response), site.pool.repository(account) as repo:
        match form.get("action"):
            case "role":
                repo.edit_user(name, role=(role := str(form.get("role"))))
                notice.done = f"The role of {name} is now {role}."
            case "password":
                repo.edit_user(name, password=_typed_twice(form))
                notice.done = f"{name} has the new password, and is signed out everywhere."
            case "revoke":
                repo.revoke_token(name)
                notice.done = f"The tokens of {name} no longer work."
            case "remove":
                repo.remove_user(name)
                notice.done = f"Removed the account {name}. Its runs stay."
            case _:
                raise InputError("Say what to change about the account.")
    return response


def _add(site: Site, account: Account, name: str, password: str, role: str) -> str:
    name = name.strip().casefold()
    with site.pool.repository(account) as repo:
        if name in set(repo.users()["name"]):
            raise ConflictError(f"The account {name} exists already.")
        repo.add_user(name, password, role=role)
    return name


def _change_password(request: Request, site: Site, account: Account, current: str, password: str) -> None:
    """Guesses at the current password count as failed sign-ins."""
    attempt = (account.name, request.client.host if request.client else "")
    if not site.throttle.admit(*attempt):
        raise HTTPException(429, "Too many attempts. Wait five minutes.", {"Retry-After": str(WINDOW_S)})
    with site.own.connection() as db:
        if not accounts.has_password(db, account.name, current):
            raise InputError("The current password is wrong.")
    site.throttle.forgive(*attempt)
    with site.pool.repository(account) as repo:
        repo.edit_user(account.name, password=password)


def _sign_in(request: Request, response: Response, site: Site, name: str) -> None:
    with site.own.connection() as db:
        keep_session(request, response, accounts.new_secret(db, name, lifetime=accounts.SESSION_LIFETIME))


def _typed_twice(form: FormData) -> str:
    if form.get("password") != form.get("password_again"):
        raise InputError("The two new passwords differ.")
    return str(form.get("password", ""))

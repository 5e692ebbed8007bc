"""The methods for the web's accounts and their tokens."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from ionrepo.api.base import Connected
from ionrepo.api.declaration import declare
from ionrepo.schema.runtime.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.reports.tables import Table
    from ionrepo.schema.connection.session import Connection


class Accounts(Connected):
    def add_user(self, name: str, password: str, *, role: str | None = None, replace: bool = False) -> None:
        """Add a viewer (the default), uploader or admin; with `replace`, change an account's password and role."""
        from ionrepo.access import accounts

        with self._managing_accounts() as db:
            accounts.add(db, name, role, password, replace=replace)

    def edit_user(self, name: str, *, role: str | None = None, password: str | None = None) -> None:
        """Change an account's role, its password, or both. A new password ends its sessions, but not its tokens."""
        from ionrepo.access import accounts

        if role is None and password is None:
            raise InputError("Give a new role or a new password.")
        session = self._for_account(name) if role is None else self._managing_accounts()
        with session as db:
            accounts.edit(db, name, role, password)

    @declare(command="user list")
    def users(self) -> "Table":
        """List the accounts, with the numbers and labels of their tokens."""
        from ionrepo.queries.results.frames import frame

        self._require_role("admin", "list the accounts")
        self._warn_if_new()
        with self._session() as db:
            return frame(
                db,
                """SELECT name, role, created_at, (
                       SELECT string_agg(token.id || coalesce(' ' || label, ''), '; ' ORDER BY token.id)
                       FROM credential token
                       WHERE account_id = account.id AND expires_at IS NULL) AS tokens
                   FROM account
                   ORDER BY name""",
            )

    def remove_user(self, name: str) -> None:
        """Remove an account. Its sessions and tokens end at once, and its runs stay."""
        from ionrepo.access import accounts

        with self._managing_accounts() as db:
            accounts.remove(db, name)

    def tokens(self, name: str) -> "DataFrame":
        """Return an account's tokens: each one's number and label, and when it was made."""
        from ionrepo.access import accounts
        from ionrepo.queries.results.frames import frame

        with self._for_account(name) as db:
            return frame(
                db,
                """SELECT id AS number, label, created_at FROM credential
                   WHERE account_id = %s AND expires_at IS NULL ORDER BY id""",
                [accounts.id_of(db, name)],
            )

    def add_token(self, name: str, *, label: str | None = None) -> str:
        """Return a new token that acts as this account. Only its hash is stored."""
        from ionrepo.access import accounts

        with self._for_account(name) as db:
            return accounts.new_secret(db, name, label)

    def revoke_token(self, name: str, number: int | None = None) -> None:
        """End one of an account's tokens, by its number in `users`, or all of them."""
        from ionrepo.access import accounts

        with self._for_account(name) as db:
            accounts.revoke_tokens(db, name, number)

    @contextmanager
    def _managing_accounts(self) -> Iterator["Connection"]:
        """Yield a session for an admin. The web must keep one admin; the command line can always make another."""
        from ionrepo.access import accounts

        self._require_role("admin", "manage accounts")
        with self._session() as db, accounts.keeping_an_admin(db) if self._account else nullcontext():
            yield db

    @contextmanager
    def _for_account(self, name: str) -> Iterator["Connection"]:
        """Yield a session for this account itself, or for an admin."""
        if self._account and self._account.name != name:
            self._require_role("admin", "manage another account")
        with self._session() as db:
            yield db

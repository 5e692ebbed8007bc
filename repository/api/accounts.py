"""The methods for backups, the web's accounts, and logins for SQL."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from ionrepo.access import accounts, readers
from ionrepo.api.base import Connected, PathLike, Progress, no_progress
from ionrepo.database.backup import back_up, is_empty, require_replaceable, restore
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame


class Administration(Connected):
    def backup(self, output: PathLike, *, progress: Progress = no_progress) -> None:
        """Write the whole repository, as it is at one moment, to a zip. Of existing files it replaces only a backup."""
        with self._session() as db:
            if self._location.is_new and is_empty(db):
                raise InputError(f"There was no repository at {self._location}, so there is nothing to back up.")
            require_replaceable(db, Path(output))
            back_up(db, Path(output), progress)

    def restore(self, path: PathLike, *, progress: Progress = no_progress) -> None:
        """Fill this repository, which must be empty, from a backup of this or any older ionrepo."""
        from ionrepo.loaders.sources.files import one_source

        with self._session():
            restore(self._location.connect(), one_source(Path(path)).path, progress)

    def add_user(self, name: str, password: str, *, role: str | None = None, replace: bool = False) -> None:
        """Add a viewer (the default), uploader or admin; with `replace`, change an account's password and role."""
        with self._managing_accounts() as db:
            accounts.add(db, name, role, password, replace)

    def edit_user(self, name: str, *, role: str | None = None, password: str | None = None) -> None:
        """Change an account's role, its password, or both. A new password ends its sessions, but not its tokens."""
        if role is None and password is None:
            raise InputError("Give a new role or a new password.")
        with self._for_account(name) if role is None else self._managing_accounts() as db:
            accounts.edit(db, name, role, password)

    def users(self) -> "DataFrame":
        """The accounts, with the numbers and labels of their tokens."""
        from ionrepo.queries.results.frames import frame

        self._require_role("admin", "list the accounts")
        self._warn_if_new()
        with self._session() as db:
            return frame(
                db,
                """SELECT name, role, created_at, (
                       SELECT string_agg(c.id || coalesce(' ' || label, ''), '; ' ORDER BY c.id) FROM credential c
                       WHERE account_id = a.id AND expires_at IS NULL) AS tokens
                   FROM account a ORDER BY name""",
            )

    def remove_user(self, name: str) -> None:
        """Its sessions and tokens end at once. Its runs stay."""
        with self._managing_accounts() as db:
            accounts.remove(db, name)

    def tokens(self, name: str) -> "DataFrame":
        """An account's tokens: each one's number and label, and when it was made."""
        from ionrepo.queries.results.frames import frame

        with self._for_account(name) as db:
            return frame(
                db,
                """SELECT id AS number, label, created_at FROM credential
                   WHERE account_id = %s AND expires_at IS NULL ORDER BY id""",
                [accounts.id_of(db, name)],
            )

    def add_token(self, name: str, *, label: str | None = None) -> str:
        """A new token that acts as this account. Only its hash is stored."""
        with self._for_account(name) as db:
            return accounts.new_secret(db, name, label)

    def revoke_token(self, name: str, number: int | None = None) -> None:
        """One of an account's tokens, by its number in `users`, or all of them."""
        with self._for_account(name) as db:
            accounts.revoke_tokens(db, name, number)

    def add_reader(self, name: str) -> str:
        """Create a PostgreSQL login that can only read the public views. Returns its URL."""
        with self._session() as db:
            return readers.add(db, name)

    def remove_reader(self, name: str) -> None:
        with self._session() as db:
            readers.remove(db, name)

    @contextmanager
    def _managing_accounts(self) -> Iterator[Connection]:
        """A session for an admin. The web must keep one; the command line can always make another."""
        self._require_role("admin", "manage accounts")
        with self._session() as db, accounts.keeping_an_admin(db) if self._account else nullcontext():
            yield db

    @contextmanager
    def _for_account(self, name: str) -> Iterator[Connection]:
        """A session for this account itself, or for an admin."""
        if self._account and self._account.name != name:
            self._require_role("admin", "manage another account")
        with self._session() as db:
            yield db

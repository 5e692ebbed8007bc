"""Accounts, their passwords, and the secrets that stand for them.

A secret is a browser's session, which expires, or a program's token, which does not. Only its hash is stored.
"""

import hashlib
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import TYPE_CHECKING

from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import ConflictError, InputError, NotFoundError, did_you_mean, require_extra
from ionrepo.schema.runtime.messages import advice, option

if TYPE_CHECKING:
    from argon2 import PasswordHasher

ROLES = ("viewer", "uploader", "admin")  # each may do all that those before it may
SESSION_LIFETIME = timedelta(days=14)  # how long a session lasts
_SHORTEST_PASSWORD = 8
_LONGEST_PASSWORD = 1000


@dataclass(frozen=True)
class Account:
    """Someone who uses the web."""

    name: str
    role: str

    def may(self, role: str) -> bool:
        """Return whether the account has this role or a higher one."""
        return ROLES.index(self.role) >= ROLES.index(role)


def add(db: Connection, name: str, role: str | None, password: str, *, replace: bool) -> None:
    """Create an account, by default a viewer.

    With `replace`, an existing account gets the password, and the role if one is given. That ends its sessions, but
    keeps its tokens.
    """
    name = _as_stored(name)
    if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
        raise InputError(
            "An account's name has up to 64 letters, digits and . _ - @, and starts with a letter or digit."
        )
    _require_valid(role, password)
    with db.transaction():
        written_ids = column(
            db,
            """INSERT INTO account (name, role, password_hash)
               VALUES (%(name)s, coalesce(%(role)s, 'viewer'), %(hash)s)
               ON CONFLICT (name) DO UPDATE
               SET role = coalesce(%(role)s, account.role), password_hash = %(hash)s
               WHERE %(replace)s
               RETURNING id""",
            {"name": name, "role": role, "hash": _hasher().hash(password), "replace": replace},
        )
        if not written_ids:
            raise InputError(
                f"The account {name} exists."
                + advice(f" With {option('replace', True)}, its password and role are changed.")
            )
        _end_sessions(db, written_ids[0])


def edit(db: Connection, name: str, role: str | None, password: str | None) -> None:
    """Change an account's role, its password, or both. A new password ends its sessions, but keeps its tokens."""
    _require_valid(role, password)
    with db.transaction():
        account_id = id_of(db, name)
        password_hash = _hasher().hash(password) if password else None
        db.execute(
            "UPDATE account SET role = coalesce(%s, role), password_hash = coalesce(%s, password_hash) WHERE id = %s",
            [role, password_hash, account_id],
        )
        if password:
            _end_sessions(db, account_id)


def remove(db: Connection, name: str) -> None:
    """Delete an account, with its sessions and tokens."""
    db.execute("DELETE FROM account WHERE id = %s", [id_of(db, name)])


@contextmanager
def keeping_an_admin(db: Connection) -> Iterator[None]:
    """Run the block as one transaction, which is undone with a ConflictError if it leaves no admin.

    Such transactions take turns, so two admins cannot remove each other.
    """
    with db.transaction():
        db.execute("LOCK TABLE account IN SHARE ROW EXCLUSIVE MODE")
        had_accounts = any_exists(db)
        yield
        if column(db, "SELECT 1 FROM account WHERE role = 'admin'"):
            return
        if had_accounts:
            raise ConflictError("That would leave no admin. Make another account an admin first.")
        raise ConflictError("The first account must be an admin, so that it can add the others.")


def id_of(db: Connection, name: str) -> int:
    """Return an account's id, or raise a NotFoundError."""
    ids = column(db, "SELECT id FROM account WHERE name = %s", [_as_stored(name)])
    if not ids:
        suggestion = did_you_mean(name, column(db, "SELECT name FROM account"))
        raise NotFoundError(f"There is no account {name!r}.{suggestion}")
    return ids[0]


def any_exists(db: Connection) -> bool:
    """Return whether the repository has an account."""
    return bool(column(db, "SELECT 1 FROM account LIMIT 1"))


def any_ever_existed(db: Connection) -> bool:
    """Return whether an account's id was ever given out, even if all accounts have since been removed."""
    return column(db, "SELECT pg_sequence_last_value(pg_get_serial_sequence('account', 'id'))") != [None]


def has_password(db: Connection, name: str, password: str) -> bool:
    """Return whether this is the account's password. Refusing an unknown name takes as long as a wrong password."""
    from argon2.exceptions import VerificationError

    hashes = column(db, "SELECT password_hash FROM account WHERE name = %s", [_as_stored(name)])
    password_hash = hashes[0] if hashes else _hash_of_no_password()
    try:
        # An overlong text is cut to bound the work, but to a length that no password has.
        _hasher().verify(password_hash, password[: _LONGEST_PASSWORD + 1])
    except VerificationError:
        return False
    return True


def sign_in(db: Connection, name: str, password: str) -> str | None:
    """Return the secret of a new session, or None if the password is not the account's."""
    return new_secret(db, name, lifetime=SESSION_LIFETIME) if has_password(db, name, password) else None


def sign_out(db: Connection, secret: str) -> None:
    """End the session that has this secret. A token is left as it is."""
    db.execute("DELETE FROM credential WHERE sha256 = %s AND expires_at IS NOT NULL", [_digest(secret)])


def new_secret(db: Connection, name: str, label: str | None = None, lifetime: timedelta | None = None) -> str:
    """Return a new secret that stands for an account: a session if it has a lifetime, and else a token."""
    if label and not label.isprintable():
        raise InputError("A token's label is one line of text.")
    secret = f"ion_{secrets.token_urlsafe(32)}"
    db.execute("DELETE FROM credential WHERE expires_at < now()")
    db.execute(
        "INSERT INTO credential (account_id, sha256, label, expires_at) VALUES (%s, %s, %s, now() + %s::interval)",
        [id_of(db, name), _digest(secret), label, lifetime],
    )
    return secret


def revoke_tokens(db: Connection, name: str, token_id: int | None) -> None:
    """Delete one token of an account, or with None all of them. Raise a NotFoundError if there is none to delete."""
    revoked_ids = column(
        db,
        "DELETE FROM credential WHERE account_id = %s AND expires_at IS NULL AND id = coalesce(%s, id) RETURNING id",
        [id_of(db, name), token_id],
    )
    if not revoked_ids:
        raise NotFoundError(f"{name} has no such token. The account's list of tokens has their numbers.")


def holder_of(db: Connection, secret: str) -> Account | None:
    """Return the account that a secret stands for, or None if the secret is unknown or has expired."""
    row = db.execute(
        """SELECT account.name, account.role
           FROM credential
           JOIN account ON account.id = credential.account_id
           WHERE sha256 = %s AND (expires_at IS NULL OR expires_at > now())""",
        [_digest(secret)],
    ).fetchone()
    if row is None:
        return None
    name, role = row
    return Account(name=name, role=role)


def _as_stored(name: str) -> str:
    return name.strip().casefold()


def _require_valid(role: str | None, password: str | None) -> None:
    if role is not None and role not in ROLES:
        raise InputError(f"There is no role {role!r}. The roles are {', '.join(ROLES)}.")
    if password is not None and not _SHORTEST_PASSWORD <= len(password) <= _LONGEST_PASSWORD:
        raise InputError(f"A password has {_SHORTEST_PASSWORD} to {_LONGEST_PASSWORD} characters.")


def _end_sessions(db: Connection, account_id: int) -> None:
    db.execute("DELETE FROM credential WHERE account_id = %s AND expires_at IS NOT NULL", [account_id])


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


@cache
def _hasher() -> "PasswordHasher":
    require_extra("web", "argon2")
    from argon2 import PasswordHasher

    return PasswordHasher()


@cache
def _hash_of_no_password() -> str:
    """Return the hash of a random text, to check against where there is no account."""
    return _hasher().hash(secrets.token_hex())

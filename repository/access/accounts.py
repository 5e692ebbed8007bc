"""Accounts, their passwords, and the sessions and tokens that stand for them."""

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

if TYPE_CHECKING:
    from argon2 import PasswordHasher

ROLES = ("viewer", "uploader", "admin")
SESSION = timedelta(days=14)
_SHORTEST, _LONGEST = 8, 1000


@dataclass(frozen=True)
class Account:
    name: str
    role: str

    def may(self, role: str) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)


def add(db: Connection, name: str, role: str | None, password: str, replace: bool) -> None:
    """Create an account, or replace one: that signs it out, but keeps its tokens, and its role unless one is given."""
    name = name.strip().casefold()
    if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
        raise InputError(
            "An account's name has up to 64 letters, digits and . _ - @, and starts with a letter or digit."
        )
    _check(role, password)
    with db.transaction():
        stored = column(
            db,
            """INSERT INTO account (name, role, password_hash) VALUES (%(name)s, coalesce(%(role)s, 'viewer'), %(hash)s)
               ON CONFLICT (name) DO UPDATE SET role = coalesce(%(role)s, account.role), password_hash = %(hash)s
               WHERE %(replace)s RETURNING id""",
            {"name": name, "role": role, "hash": _hasher().hash(password), "replace": replace},
        )
        if not stored:
            raise InputError(f"The account {name} exists. --replace changes its password and role.")
        db.execute("DELETE FROM credential WHERE account_id = %s AND expires_at IS NOT NULL", stored)


def edit(db: Connection, name: str, role: str | None, password: str | None) -> None:
    """Change an account's role or password. A new password signs it out, but keeps its tokens."""
    _check(role, password)
    with db.transaction():
        account_id = id_of(db, name)
        db.execute(
            "UPDATE account SET role = coalesce(%s, role), password_hash = coalesce(%s, password_hash) WHERE id = %s",
            [role, password and _hasher().hash(password), account_id],
        )
        if password:
            db.execute("DELETE FROM credential WHERE account_id = %s AND expires_at IS NOT NULL", [account_id])


@contextmanager
def keeping_an_admin(db: Connection) -> Iterator[None]:
    """A transaction that is undone if it leaves no admin. They take turns, so two admins cannot remove each other."""
    with db.transaction():
        db.execute("LOCK TABLE account IN SHARE ROW EXCLUSIVE MODE")
        is_first = not any_exists(db)
        yield
        if not column(db, "SELECT 1 FROM account WHERE role = 'admin'"):
            raise ConflictError(
                "The first account must be an admin, so that it can add the others."
                if is_first
                else "That would leave no admin. Make another account an admin first."
            )


def remove(db: Connection, name: str) -> None:
    db.execute("DELETE FROM account WHERE id = %s", [id_of(db, name)])


def any_exists(db: Connection) -> bool:
    return bool(column(db, "SELECT 1 FROM account LIMIT 1"))


def any_ever_existed(db: Connection) -> bool:
    return column(db, "SELECT pg_sequence_last_value(pg_get_serial_sequence('account', 'id'))") != [None]


def new_secret(db: Connection, name: str, label: str | None = None, lifetime: timedelta | None = None) -> str:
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
    revoked = column(
        db,
        "DELETE FROM credential WHERE account_id = %s AND expires_at IS NULL AND id = coalesce(%s, id) RETURNING id",
        [id_of(db, name), token_id],
    )
    if not revoked:
        raise NotFoundError(f"{name} has no such token. The account's list of tokens has their numbers.")


def has_password(db: Connection, name: str, password: str) -> bool:
    """Whether this is the account's password. An unknown name takes as long to refuse."""
    from argon2.exceptions import VerificationError

    stored = column(db, "SELECT password_hash FROM account WHERE name = %s", [name.strip().casefold()])
    try:
        _hasher().verify(stored[0] if stored else _nobodys_hash(), password[: _LONGEST + 1])
    except VerificationError:
        return False
    return True


def sign_in(db: Connection, name: str, password: str) -> str | None:
    """Check a password and return a new session's secret."""
    return new_secret(db, name, lifetime=SESSION) if has_password(db, name, password) else None


def sign_out(db: Connection, secret: str) -> None:
    db.execute("DELETE FROM credential WHERE sha256 = %s AND expires_at IS NOT NULL", [_digest(secret)])


def holder_of(db: Connection, secret: str) -> Account | None:
    row = db.execute(
        """SELECT name, role FROM credential JOIN account a ON a.id = account_id
           WHERE sha256 = %s AND (expires_at IS NULL OR expires_at > now())""",
        [_digest(secret)],
    ).fetchone()
    return Account(*row) if row else None


def _check(role: str | None, password: str | None) -> None:
    if role not in (None, *ROLES):
        raise InputError(f"There is no role {role!r}. The roles are {', '.join(ROLES)}.")
    if password is not None and not _SHORTEST <= len(password) <= _LONGEST:
        raise InputError(f"A password has {_SHORTEST} to {_LONGEST} characters.")


def id_of(db: Connection, name: str) -> int:
    if found := column(db, "SELECT id FROM account WHERE name = %s", [name.strip().casefold()]):
        return found[0]
    raise NotFoundError(f"There is no account {name!r}.{did_you_mean(name, column(db, 'SELECT name FROM account'))}")


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


@cache
def _hasher() -> "PasswordHasher":
    require_extra("web", "argon2")
    from argon2 import PasswordHasher

    return PasswordHasher()


@cache
def _nobodys_hash() -> str:
    return _hasher().hash(secrets.token_hex())

"""PostgreSQL logins that can read the public views and nothing else."""

import re
import secrets
from urllib.parse import quote

from psycopg import sql

from ionrepo.schema.connection.session import PLANNER_SETTINGS, Connection, column
from ionrepo.schema.runtime.errors import InputError, NotFoundError
from ionrepo.schema.runtime.messages import task

_READER_COMMENT = "ionrepo reader"  # marks the logins that ionrepo made, which are the only ones that it removes
_CREATE_READER = (
    "CREATE ROLE {role} LOGIN PASSWORD {password} CONNECTION LIMIT 10",
    "COMMENT ON ROLE {role} IS {comment}",
    "ALTER ROLE {role} SET search_path = ionrepo",
    "ALTER ROLE {role} SET default_transaction_read_only = on",
    # By default every login may create temporary tables. To keep a reader from it, that is taken from all but ionrepo.
    "GRANT TEMPORARY ON DATABASE {database} TO CURRENT_USER",
    "REVOKE TEMPORARY ON DATABASE {database} FROM PUBLIC",
    "GRANT CONNECT ON DATABASE {database} TO {role}",
    "GRANT USAGE ON SCHEMA ionrepo TO {role}",
    "GRANT SELECT ON ALL TABLES IN SCHEMA ionrepo TO {role}",
    "ALTER DEFAULT PRIVILEGES IN SCHEMA ionrepo GRANT SELECT ON TABLES TO {role}",  # for the views of later formats
    *("ALTER ROLE {role} SET " + setting for setting in PLANNER_SETTINGS),
)
_DROP_READER = (
    "ALTER DEFAULT PRIVILEGES IN SCHEMA ionrepo REVOKE ALL ON TABLES FROM {role}",
    "REVOKE ALL ON ALL TABLES IN SCHEMA ionrepo FROM {role}",
    "REVOKE ALL ON SCHEMA ionrepo FROM {role}",
    "REVOKE ALL ON DATABASE {database} FROM {role}",
    "DROP ROLE {role}",
)


def add(db: Connection, name: str) -> str:
    """Create a read-only login, and return its URL. That holds the only copy of its password."""
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,62}", name):
        raise InputError("A login's name has lower-case letters, digits and _, and starts with a letter.")
    if column(db, "SELECT 1 FROM pg_roles WHERE rolname = %s", [name]):
        raise InputError(f"The server has a login {name} already. Choose another name.")
    password = secrets.token_hex(16)
    # It is hashed here, so that the server's log never sees it.
    password_hash = db.pgconn.encrypt_password(password.encode(), name.encode(), b"scram-sha-256").decode()
    _run_for_role(db, _CREATE_READER, name, password=password_hash, comment=_READER_COMMENT)
    is_ipv6 = ":" in db.info.host
    host = f"[{db.info.host}]" if is_ipv6 else quote(db.info.host, safe="")
    return f"postgresql://{name}:{password}@{host}:{db.info.port}/{quote(db.info.dbname, safe='')}"


def remove(db: Connection, name: str) -> None:
    """Delete a login that `add` made. Raise a NotFoundError for any other."""
    comments = column(db, "SELECT shobj_description(oid, 'pg_authid') FROM pg_roles WHERE rolname = %s", [name])
    if comments != [_READER_COMMENT]:
        raise NotFoundError(f"There is no login {name!r} that was made with {task('add_reader')}.")
    _run_for_role(db, _DROP_READER, name)


def _run_for_role(db: Connection, commands: tuple[str, ...], role: str, **literals: str) -> None:
    """Run commands in one transaction, with {role}, {database} and the `literals` filled in and quoted."""
    script = sql.SQL("; ".join(commands))
    with db.transaction():
        db.execute(script.format(role=sql.Identifier(role), database=sql.Identifier(db.info.dbname), **literals))
